# pluginart serve and one plugin. Build both into bin/ first; see docs/remote.md#kubernetes.
FROM scratch
WORKDIR /app
COPY bin bin
COPY pluginart.toml ./
USER 65532:65532
ENTRYPOINT ["/app/bin/pluginart"]
