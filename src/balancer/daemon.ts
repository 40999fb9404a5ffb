import { Registry } from "prom-client";
import { KeepsweepError } from "../base/error.js";
import type { BalancerStatus, PassRequest } from "../format/wire/pass.js";
import { onlyWith } from "../service/http/auth.js";
import { passRequestSchema, withSchemas } from "../service/http/schemas.js";
import { closeGracefully, createShell, listen } from "../service/http/server.js";
import { allowSilence } from "../service/http/silence.js";
import { startDaemon } from "../service/lifetime.js";
import type { Runtime } from "../service/runtime.js";
import { observeBalancer } from "./metrics.js";
import { openBalancer } from "./open.js";

/** `always` applies to every pass, so that a balancer started for dry runs can't be asked for a real one. */
export function startBalancer(runtime: Runtime, url: string, always: Pick<PassRequest, "dry_run" | "prefix"> = {}) {
  const { config, clock } = runtime;
  return startDaemon(url, async (onStop) => {
    if (config.Collections.BalancePeriod === 0) {
      throw new KeepsweepError("invalid", "Collections.BalancePeriod is 0: set it, or run single passes with --once");
    }
    const { balancer, runner } = await openBalancer(runtime, url, onStop, { service: true, dryRun: always.dry_run });
    const metrics = new Registry();
    runner.onReport = observeBalancer(balancer, metrics, Boolean(always.dry_run || always.prefix));
    const runNow = (request: PassRequest = {}) =>
      runner.runNow({
        ...request,
        dry_run: always.dry_run || request.dry_run,
        prefix: always.prefix || request.prefix,
      });

    const app = createShell(runtime, { service: "Keepbalance", url, metrics, errors: "json" });
    const api = withSchemas(app);
    const onRequest = onlyWith(config.SystemRootToken, "SystemRootToken");
    api.get(
      "/keepsweep/v1/state",
      { onRequest },
      async (): Promise<BalancerStatus> => ({
        slips: await runtime.slips,
        now_ms: clock.now(),
        running: balancer.progress?.() ?? null,
        troubles: balancer.troubles.all,
      }),
    );
    api.post("/keepsweep/v1/gc", { onRequest, schema: { body: passRequestSchema } }, (request, reply) => {
      allowSilence(reply);
      return runNow(request.body);
    });
    onStop(() => closeGracefully(app));
    await listen(app, config, { service: "Keepbalance", url });
    const schedule = runner.schedule(always);
    onStop(() => Promise.all([runner.stop(), schedule.stop()]));
    return { balancer, app, runNow };
  });
}
