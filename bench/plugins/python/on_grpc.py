"""The echo plugin for a go-plugin host, on grpcio. Its argument is the socket's path."""

import sys
from concurrent.futures import ThreadPoolExecutor

import echo_pb2
import echo_pb2_grpc
import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc


class Echo(echo_pb2_grpc.EchoServicer):
    def Echo(self, request: echo_pb2.Data, _context: grpc.ServicerContext) -> echo_pb2.Data:
        return request


def main(path: str) -> None:
    server = grpc.server(ThreadPoolExecutor(max_workers=10))
    status = health.HealthServicer()
    status.set("plugin", health_pb2.HealthCheckResponse.SERVING)
    health_pb2_grpc.add_HealthServicer_to_server(status, server)
    echo_pb2_grpc.add_EchoServicer_to_server(Echo(), server)
    server.add_insecure_port(f"unix:{path}")
    server.start()
    sys.stdout.write(f"1|1|unix|{path}|grpc\n")
    sys.stdout.flush()
    server.wait_for_termination()


if __name__ == "__main__":
    main(sys.argv[1])
