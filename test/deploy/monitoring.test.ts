import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { parse, stringify } from "yaml";
import { freePort, MANAGEMENT_TOKEN, tempFolder } from "../support/config.js";
import { eventually, startProcessCluster } from "../support/processes.js";

const SHIPPED = "deploy/prometheus";
const run = promisify(execFile);
const read = (path: string) => readFileSync(path, "utf8");
const rules = parse(read(`${SHIPPED}/alerts.yml`)).groups.flatMap((group) => group.rules);
const panelQueries = JSON.parse(read("deploy/grafana/keepsweep.json"))
  .panels.flatMap(({ targets }) => targets)
  .map(({ expr }) => expr.replaceAll("$job", "keepsweep").replaceAll("$__rate_interval", "5m"));

describe("the alert rules", () => {
  it("pass their unit tests in promtool", async () => {
    expect((await run("promtool", ["test", "rules", "alerts.test.yml"], { cwd: SHIPPED })).stdout).toContain("SUCCESS");
  });

  it.each(rules)("$alert has a test in which it fires, and an entry in the runbook", ({ alert, annotations }) => {
    const cases = parse(read(`${SHIPPED}/alerts.test.yml`)).tests.flatMap((test) => test.alert_rule_test);
    expect(cases.some(({ alertname, exp_alerts }) => alertname === alert && exp_alerts?.length > 0)).toBe(true);
    expect(annotations.runbook).toBe(`docs/runbook.md#${alert.toLowerCase()}`);
    expect(read("docs/runbook.md")).toContain(`\n## ${alert}\n`);
  });
});

describe("Prometheus, with the shipped config", () => {
  const stops = [];
  let address: string;
  const api = async (path: string) => (await fetch(`http://${address}/api/v1/${path}`)).json();
  const query = (expr: string) => api(`query?query=${encodeURIComponent(expr)}`);
  const seriesOf = async (expr: string) => (await query(expr)).data.result;

  beforeAll(async () => {
    const cluster = await startProcessCluster();
    stops.push(cluster.stop);
    await cluster.output("put", SHIPPED);
    await cluster.output("gc");

    const folder = tempFolder();
    cpSync(SHIPPED, folder, { recursive: true });
    const urls = { catalog: [cluster.url], balancer: [cluster.balancerUrl], keepstore: cluster.keepstoreUrls };
    const targets = Object.entries(urls).map(([service, all]) => ({
      labels: { service },
      targets: all.map((url) => new URL(url).host),
    }));
    writeFileSync(join(folder, "targets.yml"), stringify(targets));
    writeFileSync(join(folder, "management-token"), `${MANAGEMENT_TOKEN}\n`);
    await run("promtool", ["check", "config", "prometheus.yml"], { cwd: folder });

    address = `127.0.0.1:${await freePort()}`;
    const flags = [
      `--config.file=${folder}/prometheus.yml`,
      `--storage.tsdb.path=${folder}/data`,
      `--web.listen-address=${address}`,
    ];
    const prometheus = spawn("prometheus", flags, { stdio: "ignore" });
    stops.push(() => prometheus.kill("SIGKILL") && once(prometheus, "exit"));
    await eventually("each daemon has been scraped", async () => (await seriesOf("up").catch(() => [])).length === 4);
  }, 240_000);
  afterAll(() => Promise.all(stops.map((stop) => stop())));

  it("scrapes all three daemons, and loads the rules", async () => {
    const up = (await seriesOf("sum by (service) (up)")).map(({ metric, value }) => [metric.service, value[1]]);
    expect(Object.fromEntries(up)).toEqual({ catalog: "1", balancer: "1", keepstore: "2" });
    expect((await api("rules")).data.groups[0].rules).toHaveLength(rules.length);
  });

  it("has every metric, with the labels, that a rule or the dashboard names", async () => {
    const text = [...rules.map(({ expr }) => expr), ...panelQueries].join("\n");
    // No request has failed.
    const selectors = new Set(
      text.replace('code=~"5.."', 'code=~"2.."').match(/\b[a-z]+(?:_[a-z]+)+\b(?!\()(?:\{[^}]*\})?/g),
    );
    const absent = [];
    for (const selector of selectors) if ((await seriesOf(selector)).length === 0) absent.push(selector);
    expect([selectors.size > 40, absent]).toEqual([true, []]);
  });

  it("has every metric that the manual lists", async () => {
    const expand = (name: string) => {
      const [braces, choices] = /\{([^}]*)\}/.exec(name) ?? [];
      return braces ? choices.split(",").flatMap((choice) => expand(name.replace(braces, choice))) : [name];
    };
    const listed = read("docs/metrics.md")
      .match(/(?<=`)(?:arvados|keepsweep)_[\w{},]*[a-z}](?=`)/g)
      .flatMap(expand);
    expect(Object.keys((await api("metadata")).data)).toEqual(expect.arrayContaining(listed));
  });

  it("answers every query of the dashboard, and finds nothing wrong with a sound cluster", async () => {
    for (const expr of panelQueries) {
      const { status, data } = await query(expr);
      // A rate needs a second scrape.
      expect([status, /rate\(|increase\(/.test(expr) || data.result.length > 0], expr).toEqual(["success", true]);
    }
    // The disk that the tests run on may well be nearly full.
    for (const { alert, expr } of rules.filter(({ alert }) => alert !== "KeepsweepVolumeNearlyFull")) {
      expect(await seriesOf(expr), alert).toEqual([]);
    }
  });
});
