import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { policyWarnings } from "../../../src/config/policy-warnings.js";
import { parsePolicy } from "../../../src/config/retention.js";
import { configWarnings } from "../../../src/config/warnings.js";
import { commandAs } from "../../support/command.js";
import { tempFolder, testConfig } from "../../support/config.js";
import { keepsweep, MAIN } from "../../support/processes.js";
import { startSite, withRetention } from "./site.js";

function fileWith(text: string): string {
  const path = join(tempFolder(), "policy.yml");
  writeFileSync(path, text);
  return path;
}

it.each([
  ["max_age: 12m", "max_age: 12m means 12 minutes: write 12mo for months, or 12min if you mean minutes."],
  ["revisions: {unused: 6m}", "revisions.unused: 6m means 6 minutes"],
  ["max_age: 90d, keep: {daily: 7, monthly: 12}", "max_age: 90 days cuts keep.monthly: 12 short"],
  ["max_age: 10y, keep: {yearly: unlimited}", "max_age: 10 years cuts keep.yearly: unlimited short"],
  ["max_count: 8, keep: {daily: 7, weekly: 4}", "max_count: 8 cuts keep.weekly: 4 short"],
  ["max_age: 12min", undefined],
  ["max_age: 12 months, max_count: 21, keep: {daily: 7, weekly: 4, monthly: 12}", undefined],
])("{%s} gets the warning %s", (rules, warning) => {
  const text = `categories:\n  a: {${rules}}`;
  const wanted = warning ? [expect.stringContaining(`p.yml line 2: categories.a.${warning}`)] : [];
  expect(policyWarnings(parsePolicy(text, "p.yml"), text, "p.yml")).toEqual(wanted);
});

it("the cluster's categories get warnings too", () => {
  const a = { max_count: 2, keep: { last: 3 }, storage_classes: ["tape"] };
  expect(configWarnings(testConfig(withRetention({ Categories: { a } }))).join("\n")).toMatch(
    /Categories.a.max_count: 2 cuts keep.last: 3 short.*\n.*the storage class tape, which is ignored/,
  );
});

describe("policy set", () => {
  it("echoes durations in words, and warns of a category or a count_per that matches nothing", async () => {
    const { site, ada, make } = await startSite();
    await make({ category: "export", properties: { src: "x" } });
    const file = fileWith(
      "categories:\n  export:\n    max_count: 5\n    count_per: source\n  exprot:\n    max_age: 13mo",
    );
    const { status, stderr } = await commandAs(site.url, ada.token).run("policy", "set", file);
    expect([status, ...stderr.split("\n").slice(1, 4)]).toEqual([
      0,
      "Category exprot: max_age 1 year 30 days.",
      expect.stringMatching(
        /line 4: categories.export.count_per: .* "source", so all are counted together: write "src"/,
      ),
      expect.stringMatching(/line 5: categories.exprot: no collection .* write "export"/),
    ]);
  });

  it("shows on a terminal what would expire, and saves only on a yes", async () => {
    const { site, ada, make, clock, retention } = await startSite();
    await make();
    await clock.advance("2d");
    const env = { PATH: process.env.PATH, HOME: tempFolder(), KEEPSWEEP_URL: site.url, KEEPSWEEP_TOKEN: ada.token };
    const command = `'${process.execPath}' '${MAIN}' policy set '${fileWith("categories: {default: {max_age: 1d}}")}'`;
    async function answering(answer: string) {
      const child = spawn("script", ["--quiet", "--return", "--command", command, "/dev/null"], { env });
      let shown = "";
      child.stdout.on("data", (chunk) => {
        if (!shown.includes("[y/N]") && (shown + chunk).includes("[y/N]")) child.stdin.write(`${answer}\n`);
        shown += chunk;
      });
      const [status] = await once(child, "close");
      expect(shown).toMatch(/would expire: 1 record.*Save this policy\?/s);
      return [status, (await retention.getPolicy(ada.uuid)).modified_by_name];
    }
    expect([await answering(""), await answering("Yes")]).toEqual([
      [1, null],
      [0, "ada"],
    ]);
  });
});

it("policy try shows what is kept of some times, and why, without a cluster", async () => {
  const file = fileWith(
    "categories:\n  other: {}\n  snapshot: {keep: {daily: 2, yearly: unlimited}, time_zone: Europe/Berlin}",
  );
  const times = ["2027-01-02T10:00:00Z", "2027-01-02T09:00:00+01:00", "2026-12-31T23:30:00Z", "2026-06-01T00:00:00Z"];
  const tried = (input: string, ...flags: string[]) => keepsweep(["policy", "try", file, ...flags], { input });
  const [listed, regular, wrong] = await Promise.all([
    tried(times.toReversed().join("\r\n"), "--times", "-", "--json"),
    tried("", "--every", "1d", "--for", "2y", "--at", "2028-02-29"),
    tried("\nyesterday", "--times", "-"),
  ]);
  expect(JSON.parse(listed.stdout)).toEqual({
    kept: [
      { time: times[0], reasons: ["the daily one for 2027-01-02", "the yearly one for 2027"] },
      { time: times[2], reasons: ["the daily one for 2027-01-01"] },
      { time: times[3], reasons: ["the yearly one for 2026"] },
    ],
    expired: [{ time: times[1] }],
  });
  expect(regular.stdout).toContain(
    "2026-03-02T00:00:00Z  the oldest, while yearly has count left over\nIt keeps 5 of 730.",
  );
  expect(wrong).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('standard input line 2: "yesterday" is not a time'),
  });
});
