import type { Command } from "commander";
import { startKeepstore } from "../../src/keepstore/daemon.js";
import { catalogOption, type DaemonFlags, daemonRuntime, defineDaemon, ownUrl, serve } from "./daemon.js";

export function register(program: Command): void {
  defineDaemon(program, "keepstore", "Serve blocks from volumes.", "keepsweep keepstore --config config.yml")
    .addOption(catalogOption())
    .action((flags: DaemonFlags) => {
      const runtime = daemonRuntime(flags);
      return serve(runtime, () => startKeepstore(runtime, ownUrl(runtime.config, "Keepstore", flags)));
    });
}
