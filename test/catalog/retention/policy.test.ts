import { describe, expect, it } from "vitest";
import { collect } from "../../../src/base/pacing.js";
import { parsePolicy } from "../../../src/config/retention.js";
import { exportAudit } from "../../../src/format/api/audit-export.js";
import { formatPolicy } from "../../../src/format/api/retention-policy.js";
import { testConfig } from "../../support/config.js";
import { actionsOf, makeWorkspace, startSite, withRetention } from "./site.js";

const category = (line: string) => `categories:\n  export:\n    ${line}\n`;

describe("a policy", () => {
  it("reads the same in any letter case, with a BOM and CRLF, and from its own spelling", () => {
    const text = `\ufeffDefault_Expiration_Delay: 90 days
categories:
  Export: {max_age: 30D, max_count: 10, count_per: Survey, noncurrent_age: Unlimited}
  image:
    revisions: {never_used: 2w, newer_than_production: {unused: unlimited}}
  plain:
`;
    const policy = parsePolicy(text.replaceAll("\n", "\r\n"), "policy.yml");
    expect(formatPolicy(policy)).toEqual({
      default_expiration_delay: "90d",
      categories: {
        export: { max_age: "30d", max_count: 10, count_per: "Survey", noncurrent_age: "unlimited" },
        image: { revisions: { never_used: "14d", newer_than_production: { unused: "unlimited" }, notice: "14d" } },
        plain: {},
      },
    });
    expect(parsePolicy(JSON.stringify(formatPolicy(policy)), "again")).toEqual(policy);
  });

  it.each([
    [category("max_age: 0"), "line 3: categories.export.max_age: 0 could mean forever or at once: write unlimited"],
    [category("max_age: 0d"), "0 could mean forever or at once"],
    [category("max_count: 0"), "line 3: categories.export.max_count: 0 could mean"],
    [category("noncurrent_age: 0"), "noncurrent_age: 0 could mean"],
    [category("revisions: {unused: 0}"), "revisions.unused: 0 could mean"],
    [category("revisions: {notice: 0}"), "revisions.notice: 0 could mean"],
    [category("revisions: {notice: unlimited}"), "revisions.notice: must be a duration such as 14d"],
    [category("max_age: 30"), "has no unit: write it like 30s, 30h or 30d"],
    [category("max_age: 6M"), "could mean minutes or months"],
    [category("max_age: -1d"), "must be a duration such as 30d, or unlimited"],
    [category("max_age: forever"), "must be a duration such as 30d, or unlimited"],
    [category("max_count: 1.000"), "must be a whole number in digits alone"],
    [category("maxage: 1d"), "line 3: categories.export.maxage: unknown key. Did you mean max_age?"],
    [category("count_per: survey"), "line 3: categories.export.count_per: does nothing by itself: add max_count"],
    [category("max_age: 1d\n    max_age: 2d"), "line 4: this is not valid YAML (duplicate key)"],
    ["categories:\n  my exports: {}", "line 2: categories.my…: a category's name is 1 to 64 letters"],
    ["categories:\n  a: {}\n  A: {}", "is given twice"],
    ["max_age: 1d", "line 1: max_age: unknown key"],
    ["# nothing\n", "is empty: to remove the workspace's policy, write {}"],
    ["- a", "must be a section"],
  ])("is refused with the line, the key and what would be right: %j", (text, message) => {
    expect(() => parsePolicy(text, "policy.yml")).toThrow(message);
  });

  it("that is wrong is refused whole, and the old one stays in force", async () => {
    const { ada, policy, retention } = await startSite();
    await policy(category("max_age: 30d"));
    await expect(policy(`${category("max_age: 1d")}  other:\n    max_count: 0`)).rejects.toThrow(
      "422: the policy line 5",
    );
    expect((await retention.getPolicy(ada.uuid)).policy).toEqual({ categories: { export: { max_age: "30d" } } });
  });

  it("can be previewed, says what the next run will expire when it is saved, and expires nothing itself", async () => {
    const { ada, make, policy, retention, clock, inFuture, stateOf } = await startSite(
      withRetention({ Interval: "12h" }),
    );
    const uuid = await make({ category: "export" });
    await clock.advance("2h");
    const text = category("max_age: 11h");
    const tried = (at?: string) => retention.preview({ workspace: ada.uuid, policy: text, at });
    expect([(await tried()).expired.count, (await tried("next_run")).expired.count]).toEqual([0, 1]);
    expect((await retention.getPolicy(ada.uuid)).modified_at).toBeNull();
    expect((await policy(text)).preview).toMatchObject({
      as_of: inFuture("10h"),
      expired: { bytes: 7, items: [{ uuid }] },
    });
    expect(await stateOf(uuid)).toBe("persisted");
  });

  it("is changed and applied by managers alone, and audited with who, when, and the old and new values", async () => {
    const { site, ada, inFuture } = await startSite();
    const writer = await site.user("will");
    const workspace = await makeWorkspace(ada, { writer });
    const [asManager, asWriter] = [ada, writer].map((user) => actionsOf(site, user, workspace));
    await expect(asWriter.policy({})).rejects.toThrow("403: this needs a manager");
    await expect(asWriter.run()).rejects.toThrow("403: this needs a manager");
    await expect(asManager.retention.run()).rejects.toThrow("only an administrator");
    for (const delay of ["1d", "2d"]) await asManager.policy({ default_expiration_delay: delay });
    expect((await writer.call("GET", "audit", { query: { action: "policy" } })).items[0]).toMatchObject({
      actor: ada.uuid,
      at: inFuture("0"),
      details: { old: { default_expiration_delay: "1d" }, new: { default_expiration_delay: "2d" } },
    });
  });
});

it.each([
  [{ Categories: { logs: { max_age: 0 } } }, "Retention.Categories.logs.max_age: 0 could mean"],
  [{ LockedCategories: ["lgos"] }, "lgos has no policy to lock"],
  [{ Mail: { Host: "127.0.0.1", From: "nobody" } }, "must be a mail address"],
  [{ Webhook: { URL: "ftp://127.0.0.1/hunter2", Secret: "0123456789abcdef" } }, /URL: must be an http [^2]*$/],
  [{ Webhook: { URL: "http://127.0.0.1/", Secret: "short" } }, "must have at least 16 characters"],
])("the config refuses %j", (settings, message) => {
  expect(() => testConfig(withRetention(settings))).toThrow(message);
});

it("the audit log exports as JSON lines, and as CSV in which no name is a formula", async () => {
  const { ada, make } = await startSite();
  const names = ["=1+1", "+x", "-x", " @SUM(A1)", "a;=1", 'say "hi",\nthen', "\t=1"];
  for (const name of names) await make({ name });
  const exported = (format: string) =>
    ada.call("GET", "audit/export", { query: { format, action: "collection.create" } });
  const lines = (await exported("jsonl")).trimEnd().split("\n");
  expect(lines.map((line: string) => JSON.parse(line).details.name).reverse()).toEqual(names);
  const [header, ...rows] = (await exported("csv")).trimEnd().split("\r\n");
  expect(header).toBe("id,at,action,actor,target,workspace,name,details");
  expect(rows.map((row: string) => row.match(/"(?:[^"]|"")*"/g)?.[6]).reverse()).toEqual(
    ["'=1+1", "'+x", "'-x", "' @SUM(A1)", "a;'=1", 'say ""hi"",\\x0athen', "\\x09=1"].map((cell) => `"${cell}"`),
  );
});

it.each(["csv", "jsonl"] as const)("an audit export as %s escapes what would steer a terminal", async (format) => {
  const lines = await collect(exportAudit([{ details: { name: "a\u009b\u202eb" } }], format));
  expect(lines.join("")).toMatch(/^[\r\n -~]*9b\\u202eb[\r\n -~]*$/);
});
