import type { Command } from "commander";
import { startCatalog } from "../../src/catalog/daemon.js";
import { type DaemonFlags, daemonRuntime, defineDaemon, ownUrl, serve } from "./daemon.js";

export function register(program: Command): void {
  defineDaemon(
    program,
    "catalog",
    "Serve collections, accounts, retention and the console.",
    "keepsweep catalog --config config.yml",
  ).action((flags: DaemonFlags) => {
    const runtime = daemonRuntime(flags);
    return serve(runtime, () => startCatalog(runtime, ownUrl(runtime.config, "Controller", flags)));
  });
}
