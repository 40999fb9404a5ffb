import type { Command } from "commander";
import { openBalancer } from "../../src/balancer/open.js";
import { randomText } from "../../src/format/api/uuid.js";
import { checkHexPrefix } from "../../src/format/wire/replica-records.js";
import { startDaemon } from "../../src/service/lifetime.js";
import { parsedBy } from "../cli/define.js";
import { ACCEPT_OPTION, acceptedBy, type PassFlags, reportPass } from "../cli/pass.js";
import { catalogOption, type DaemonFlags, daemonRuntime, defineDaemon, ownUrl, serve } from "./daemon.js";

interface Flags extends DaemonFlags, PassFlags {
  readonly once?: boolean;
  readonly chunkPrefix?: string;
  readonly commitConfirmedFields: boolean;
}

export function register(program: Command): void {
  defineDaemon(
    program,
    "balancer",
    "Collect garbage and keep replicas in place, every BalancePeriod.",
    "keepsweep balancer --config config.yml --once --dry-run",
  )
    .addOption(catalogOption())
    .option("--once", "run one pass, print its report and exit")
    .option("--dry-run", "plan, and change nothing")
    .option(...ACCEPT_OPTION)
    .option("--chunk-prefix <hex>", "look only at digests that start with these digits", parsedBy(checkHexPrefix))
    .option("--no-commit-confirmed-fields", "leave the collections' confirmed replication as it is")
    .option("--json", "with --once: print the report as JSON")
    .action(async (flags: Flags, command: Command) => {
      if (flags.accept && !flags.once) command.error("error: --accept approves one pass, so it needs --once");
      const runtime = daemonRuntime(flags);
      if (!flags.commitConfirmedFields) runtime.config.Collections.BalanceUpdateLimit = 0;
      const always = { dry_run: flags.dryRun, prefix: flags.chunkPrefix };
      if (!flags.once) {
        // A single pass needs no server, and loading one would be a good part of its time.
        const { startBalancer } = await import("../../src/balancer/daemon.js");
        return serve(runtime, () => startBalancer(runtime, ownUrl(runtime.config, "Keepbalance", flags), always));
      }
      const { runner, stop } = await startDaemon("", (onStop) =>
        openBalancer(runtime, `once-${randomText(8, runtime.random)}`, onStop, { dryRun: flags.dryRun }),
      );
      reportPass(flags, await runner.runNow({ ...always, accept: acceptedBy(flags) }).finally(stop));
    });
}
