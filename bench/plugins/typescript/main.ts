// The echo plugin on pluginart. The benchmark puts it in a project made by `pluginart new`.
import { main } from "@pluginart/runtime";
import * as api from "../gen/echo/index.js";

class Echo extends api.UnimplementedEchoHandler {
  override echo(request: api.Data): Promise<api.Data> {
    return Promise.resolve(request);
  }
}

main(api.newEchoService(new Echo()));
