import { spawnSync } from "node:child_process";
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { generate } from "selfsigned";
import { describe, expect, it } from "vitest";
import { parse } from "yaml";
import { COMMANDS } from "../../cmd/commands.js";
import { parseConfig } from "../../src/config/config.js";
import { configWarnings } from "../../src/config/warnings.js";
import { tempFolder } from "../support/config.js";
import { keepsweep } from "../support/processes.js";

const SECRET = "0123456789abcdef".repeat(4);
const read = (path: string) => readFileSync(join("deploy", path), "utf8");
const SERVICES = { catalog: "Controller", balancer: "Keepbalance", keepstore: "Keepstore" };

/** That a targets file lists each daemon of a config, and nothing else. */
function expectTargetsOf(config, path: string) {
  const listed = parse(read(path)).flatMap(({ labels: { service, __scheme__ = "http" }, targets }) =>
    targets.map((target) => `${SERVICES[service]} ${__scheme__}://${target}/`),
  );
  expect(listed).toEqual(
    Object.values(SERVICES).flatMap((name) =>
      Object.keys(config.Services[name].InternalURLs).map((url) => `${name} ${url}`),
    ),
  );
}

describe("the systemd units", () => {
  const units = readdirSync("deploy/systemd").filter((name) => /\.(?:service|timer)$/.test(name));
  const analyze = (...args: string[]) =>
    spawnSync("systemd-analyze", args, { cwd: "deploy/systemd", encoding: "utf8" });

  it("pass systemd-analyze verify without a remark", () => {
    const { error, status, stderr } = analyze("verify", "--man=no", ...units.map((name) => `./${name}`));
    // It also remarks on the machine's own units.
    expect([error, status, stderr.split("\n").filter((line) => line.includes("keepsweep"))]).toEqual([
      undefined,
      0,
      [],
    ]);
  });

  it.each(units.filter((name) => name.endsWith(".service")))(
    "%s runs one of our commands, with an exposure of at most 2 in 10",
    (name) => {
      expect(COMMANDS).toHaveProperty(/main\.js (\w+)/.exec(read(`systemd/${name}`))[1]);
      expect(analyze("security", "--offline=true", "--threshold=20", `./${name}`).status).toBe(0);
    },
  );
});

it("the production config passes `config check` without a warning, and Prometheus's targets are its daemons", async () => {
  const folder = tempFolder();
  cpSync("deploy/config.yml", join(folder, "config.yml"));
  for (const name of ["secrets", "tls"]) mkdirSync(join(folder, name));
  for (const path of read("config.yml").match(/secrets\/[\w-]+/g)) writeFileSync(join(folder, path), `${SECRET}\n`);
  const pems = await generate([{ name: "commonName", value: "head0.example.org" }], { algorithm: "sha256" });
  writeFileSync(join(folder, "tls/certificate.pem"), pems.cert);
  writeFileSync(join(folder, "tls/key.pem"), pems.private);
  const { stdout, stderr } = await keepsweep(["config", "check", "--config", join(folder, "config.yml"), "--json"]);
  expect([stderr, stdout && JSON.parse(stdout).warnings]).toEqual(["", []]);
  expectTargetsOf(parseConfig(parse(read("config.yml")), { folder, env: {} }), "prometheus/targets.yml");
});

describe("the Compose file", () => {
  const compose = parse(read("compose/compose.yml"), { merge: true });
  const env = Object.fromEntries(Object.keys(compose.services.catalog.environment).map((name) => [name, SECRET]));
  const config = parseConfig(parse(read("compose/config.yml")), { folder: "/etc/keepsweep", env });

  it("gives its config every secret, and starts each daemon that the config and the targets name", () => {
    expect(configWarnings(config)).toEqual([]);
    expectTargetsOf(config, "compose/targets.yml");
    for (const [daemon, name] of Object.entries(SERVICES)) {
      const urls = Object.keys(config.Services[name].InternalURLs);
      for (const url of urls) {
        const { command, volumes } = compose.services[new URL(url).hostname];
        expect(command).toEqual([
          daemon,
          "--config",
          "/etc/keepsweep/config.yml",
          ...(urls.length > 1 ? ["--url", url] : []),
        ]);
        const kept = [config.Keepsweep.DataDir, ...(daemon === "keepstore" ? ["/srv/keep"] : [])];
        expect(volumes.map((volume) => volume.split(":")[1])).toEqual(["/etc/keepsweep/config.yml", ...kept]);
      }
    }
  });

  it("mounts files that exist and each volume once, and publishes ports on loopback alone", () => {
    const services = Object.values(compose.services);
    const sources = services.flatMap(({ volumes = [] }) => volumes.map((volume) => volume.split(":")[0]));
    expect(sources.filter((source) => source.startsWith(".") && !existsSync(join("deploy/compose", source)))).toEqual(
      [],
    );
    expect(sources.filter((source) => !source.startsWith(".")).sort()).toEqual(Object.keys(compose.volumes).sort());
    expect(services.flatMap(({ ports = [] }) => ports).filter((port) => !port.startsWith("127.0.0.1:"))).toEqual([]);
  });
});
