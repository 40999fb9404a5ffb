import { Registry } from "prom-client";
import { KeepsweepError } from "../format/error.js";
import type { BalancerStatus, PassRequest } from "../format/pass.js";
import { passRequestSchema, withSchemas } from "../service/api.js";
import { onlyWith } from "../service/auth.js";
import { closeGracefully, createShell, listen } from "../service/http.js";
import { startDaemon } from "../service/lifetime.js";
import type { Runtime } from "../service/runtime.js";
import { allowSilence } from "../service/silence.js";
import { observeBalancer } from "./metrics.js";
import { openBalancer } from "./open.js";

/** `standing` applies to every pass, so that a balancer started for dry runs can't be asked for a real one. */
export function startBalancer(runtime: Runtime, url: string, standing: Pick<PassRequest, "dry_run" | "prefix"> = {}) {
  const { config, clock } = runtime;
  return startDaemon(url, async (onStop) => {
    if (config.Collections.BalancePeriod === 0) {
      throw new KeepsweepError("invalid", "Collections.BalancePeriod is 0: set it, or run single passes with --once");
    }
    const { balancer, runner } = await openBalancer(runtime, url, onStop, { service: true, dryRun: standing.dry_run });
    const metrics = new Registry();
    runner.onReport = observeBalancer(balancer, metrics, Boolean(standing.dry_run || standing.prefix));
    const runNow = (request: PassRequest = {}) =>
      runner.runNow({
        ...request,
        dry_run: standing.dry_run || request.dry_run,
        prefix: standing.prefix || request.prefix,
      });

    const app = createShell(runtime, { service: "Keepbalance", url, metrics, errors: "json" });
    const api = withSchemas(app);
    const onRequest = onlyWith(config.SystemRootToken, "SystemRootToken");
    api.get(
      "/keepsweep/v1/state",
      { onRequest },
      (): BalancerStatus => ({ now_ms: clock.now(), running: balancer.progress?.() ?? null }),
    );
    api.post("/keepsweep/v1/gc", { onRequest, schema: { body: passRequestSchema } }, (request, reply) => {
      allowSilence(reply);
      return runNow(request.body);
    });
    onStop(() => closeGracefully(app));
    await listen(app, config, { service: "Keepbalance", url });
    const schedule = runner.schedule(standing);
    onStop(() => Promise.all([runner.stop(), schedule.stop()]));
    return { balancer, app, runNow };
  });
}
