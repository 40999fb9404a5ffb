import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { Agent } from "undici";
import { createBalancer } from "../../src/balancer/balancer.js";
import { ownCatalog } from "../../src/balancer/own-catalog.js";
import { PassRunner } from "../../src/balancer/runner.js";
import { loadConfig } from "../../src/config/config.js";
import { testRuntime } from "../support/config.js";

/** Sees each request as `METHOD URL` before it is sent. It may throw, or return what to do to the reply's body. */
type Meddle = (request: string) => unknown;

/** One pass of a second balancer over a test cluster, on connections that a test can meddle with. */
export async function passWith(cluster, meddle: Meddle, { clock = cluster.clock, request = {} } = {}) {
  const agent = new Agent();
  const connections = {
    async request(options) {
      const change = await meddle(`${options.method} ${options.origin}${options.path}`);
      const reply = await agent.request(options);
      return typeof change === "function"
        ? { ...reply, body: Readable.from([change(await buffer(reply.body))]) }
        : reply;
    },
  };
  const runtime = testRuntime(loadConfig(cluster.configPath), clock);
  const runner = new PassRunner(createBalancer(runtime, ownCatalog(runtime, connections, "meddled")));
  const report = await runner.runNow(request).finally(() => agent.destroy());
  await cluster.settle();
  return report;
}
