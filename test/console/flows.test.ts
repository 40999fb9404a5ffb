import { readFileSync } from "node:fs";
import { afterAll, afterEach, beforeAll, describe, expect, it } from "vitest";
import { startTestCluster } from "../support/cluster.js";
import { commandAs } from "../support/command.js";
import { ROOT_TOKEN } from "../support/config.js";
import { button, link, row, sees, startBrowser, visit } from "./browser.js";

let cluster: Awaited<ReturnType<typeof startTestCluster>>;
let browser: Awaited<ReturnType<typeof startBrowser>>;

beforeAll(async () => {
  const settings = { Keepsweep: { Retention: { Interval: "50000w" } } };
  [cluster, browser] = await Promise.all([startTestCluster({ settings }), startBrowser()]);
});
afterAll(() => Promise.all([browser?.stop(), cluster?.stop()]));
afterEach(async () => {
  const complaints = browser.takeComplaints();
  await browser.closeTabs();
  expect(complaints).toEqual([]);
});

const openAs = (token = ROOT_TOKEN) => browser.open(`${cluster.url}#token=${token}`);
const put = async (name: string, options = {}, files = [{ name: "file", content: `${name} ${cluster.clock.now()}` }]) =>
  (await cluster.client.put(files, { name, ...options })).collection;
const recordOf = (uuid: string) => cluster.root.get(uuid, { include_trash: true, select: ["is_trashed", "expire_at"] });
const newWorkspace = async (name: string) => (await cluster.root.call("POST", "workspaces", { json: { name } })).uuid;
const refusal = (status: number) => expect.stringContaining(`status of ${status}`);

describe("signing in", () => {
  it("refuses a wrong token, keeps a right one in the tab alone, and forgets it on signing out", async () => {
    const page = await browser.open(cluster.url);
    await page.getByLabel("Token").fill("a-wrong-token");
    await page.keyboard.press("Enter");
    await sees(page.getByRole("alert"), "This token is not known here");
    expect(browser.takeComplaints()).toEqual([refusal(401)]);

    await page.getByLabel("Token").fill(` ${ROOT_TOKEN} `);
    await button(page, "Sign in").click();
    await sees(page, "The cluster is healthy.");
    await sees(page, "Nothing is stored yet");
    await page.reload();
    await sees(page, "The cluster is healthy.");
    expect(await page.context().storageState()).toEqual({ cookies: [], origins: [] });

    await button(page, "Sign out").click();
    await button(page, "Sign in").waitFor();
    expect(await page.evaluate(() => sessionStorage.length)).toBe(0);
  });

  it("takes the link that `keepsweep console` prints, for an hour", async () => {
    const command = commandAs(cluster.url, ROOT_TOKEN);
    expect(await command.run("console", "--expires-in", "0")).toMatchObject({ status: 2, stdout: "" });
    const address = await command.ok("console");
    expect(address).not.toContain(ROOT_TOKEN);
    const page = await browser.open(address);
    await sees(page, "The cluster is healthy.");
    expect(page.url()).toBe(`${cluster.url}#/`);

    await visit(page, "/why");
    await cluster.clock.advance("1h");
    await link(page, "Trash").click();
    await sees(page.getByRole("alert"), "This token has expired");
    expect(browser.takeComplaints()).toEqual([refusal(401)]);
  });
});

it("the overview accepts a recent count, and says when that was made", async () => {
  const page = await openAs();
  await page.route("**/usage?recent=true", (route) =>
    route.fulfill({ json: { at: "2020-01-01T12:34:56.000Z", items: [], caveats: [] } }),
  );
  await page.reload();
  await sees(page, "Counted at 12:34:56 UTC");
});

describe("collections", () => {
  it("says what deleting a set frees, and restores one of them from the trash", async () => {
    const [source, target] = [await put("batch source"), await put("batch target")];
    await cluster.root.call("PUT", `collections/${source.uuid}/links/${target.uuid}`);
    const page = await openAs();
    await link(page, "Collections").first().click();
    await page.getByLabel("Select batch target").check();
    await button(page, "Delete 1 collection…").click();
    const dialog = page.getByRole("dialog");
    await sees(dialog, /can't be deleted while it is held by a link/);
    expect(await button(dialog, "Move to the trash").count()).toBe(0);
    await button(dialog, "Close").click();

    await page.getByLabel("Select batch source").check();
    await button(page, "Delete 2 collections…").click();
    await sees(dialog, `${2 * (source.file_size_total + target.file_size_total)} B`);
    await button(dialog, "Move to the trash").click();
    await sees(page, "Moved 2 collections to the trash.");
    // Which of the two is tried first depends on their UUIDs.
    expect(browser.takeComplaints().filter((text) => !text.includes("status of 422"))).toEqual([]);

    await link(page, "Trash").click();
    await button(row(page, "batch target"), "Restore").click();
    await sees(page, /Restored "batch target"\. No rule expires it before 15 Jan 2030/);
    await row(page, "batch target").waitFor({ state: "detached" });
    expect(await recordOf(target.uuid)).toMatchObject({ is_trashed: false });
    expect(await recordOf(source.uuid)).toMatchObject({ is_trashed: true });
  });

  it("shows markup in names and properties as text", async () => {
    const markup = "<b id=markup>bold & <i>slanted";
    const workspace = await newWorkspace(markup);
    const { uuid } = await put(markup, { workspace, properties: { [markup]: markup } }, [
      { name: markup, content: "x" },
    ]);
    await cluster.root.call("PUT", `collections/${uuid}/pin`, { json: { reason: markup } });
    const page = await openAs();
    for (const fragment of [
      "/",
      "/collections",
      `/why/${uuid}`,
      "/retention/audit",
      `/collections/${uuid}?tab=holds`,
      `/collections/${uuid}`,
    ]) {
      await visit(page, fragment);
      await sees(page, markup);
      expect(await page.locator("#markup, main i").count()).toBe(0);
    }
    expect(await page.locator("h1").textContent()).toBe(markup);
    await row(page, markup).waitFor();
  });

  it("pages and searches a long list of files, and downloads one", async () => {
    const files = Array.from({ length: 120 }, (_, at) => ({
      name: `données brutes/${1000 + at}.txt`,
      content: `reading ${at}`,
    }));
    const { uuid } = await put("readings", {}, files);
    const page = await openAs();
    await visit(page, `/collections/${uuid}`);
    await button(page, "données brutes/").click();
    await button(page, "Next").click();
    await sees(page, "51–100 of 120");
    expect(await button(page, "Download").count()).toBe(50);

    await page.getByLabel("Find a file").fill("1119");
    const [download] = await Promise.all([
      page.waitForEvent("download"),
      button(row(page, "1119.txt"), "Download").click(),
    ]);
    expect(download.suggestedFilename()).toBe("1119.txt");
    expect(readFileSync(await download.path(), "utf8")).toBe("reading 119");
  });

  it("can be searched, opened and pinned with the keyboard alone", async () => {
    const { uuid } = await put("100% typed");
    await put("100 others typed");
    const page = await openAs();
    const hasFocus = (target) => target.evaluate((element) => element === document.activeElement);
    async function tabTo(target) {
      for (let presses = 0; !(await hasFocus(target)); presses++) {
        expect(presses).toBeLessThan(30);
        await page.keyboard.press("Tab");
      }
    }
    async function enter(target) {
      await tabTo(target);
      await page.keyboard.press("Enter");
    }
    await enter(link(page.getByRole("navigation"), "Collections"));
    await sees(page, "100 others typed");
    await tabTo(page.getByRole("searchbox"));
    await page.keyboard.type("100% T");
    await link(page, "100 others typed").waitFor({ state: "detached" });
    await enter(link(page, "100% typed"));
    await enter(link(page, "Holds"));
    await enter(button(page, "Pin…"));
    await page.getByRole("dialog").waitFor();
    await page.keyboard.press("Escape");
    await page.locator("dialog").waitFor({ state: "detached" });
    expect(await hasFocus(button(page, "Pin…"))).toBe(true);

    await page.keyboard.press("Enter");
    await tabTo(page.getByLabel("Reason"));
    await page.keyboard.type("for the audit\n");
    await row(page, "for the audit").waitFor();
    const { holds } = await cluster.root.call("GET", `collections/${uuid}/retention`);
    expect(holds).toMatchObject([{ kind: "pin", reason: "for the audit" }]);
  });
});

describe("retention", () => {
  it("previews, saves and applies a policy, and only the last step expires anything", async () => {
    const workspace = await newWorkspace("Surveys");
    const old = await put("old export", { workspace, category: "export" });
    await cluster.clock.advance("40d");
    const fresh = await put("fresh export", { workspace, category: "export" });
    const saved = async () => (await cluster.root.call("GET", `workspaces/${workspace}/policy`)).policy;
    const page = await openAs();
    await link(page, "Retention").click();
    await page.getByRole("combobox", { name: "Workspace" }).selectOption({ label: "Surveys" });
    await sees(page, "Policy of Surveys");
    await button(page, "Add a category…").click();
    await page.getByLabel("Name", { exact: true }).fill("Export");
    await button(page, "Add").click();
    await page.getByLabel("Maximum age").fill("0");
    await button(page, "Preview").click();
    await sees(page.getByRole("alert"), /^Check categories.export.max_age: 0 could mean forever/);
    expect(browser.takeComplaints()).toEqual([refusal(422)]);

    await page.getByLabel("Maximum age").fill("30d");
    await button(page, "Preview").click();
    const preview = page.getByRole("region", { name: "Preview" });
    await sees(preview, "Would expire: 1");
    await link(preview, "old export").click();
    await sees(page, "Why is it here?");
    await page.goBack();
    expect(await page.getByLabel("Maximum age").inputValue()).toBe("30d");
    expect(await button(page, "Apply now…").isDisabled()).toBe(true);
    expect(await saved()).toEqual({ categories: {} });

    await button(page, "Save").click();
    await sees(page, "The policy is saved.");
    expect(await saved()).toEqual({ categories: { export: { max_age: "30d" } } });
    expect(await recordOf(old.uuid)).toMatchObject({ is_trashed: false });

    await button(page, "Apply now…").click();
    await sees(page.getByRole("dialog"), "old export");
    await button(page, "Apply").click();
    await sees(page, "The policy was applied: 1 record expired, 0 held.");
    expect(await recordOf(old.uuid)).toMatchObject({ is_trashed: true });
    expect(await recordOf(fresh.uuid)).toMatchObject({ is_trashed: false });

    await link(page, "Audit").click();
    await row(page, "policy.set").waitFor();
    const [download] = await Promise.all([page.waitForEvent("download"), button(page, "Export as CSV").click()]);
    expect(readFileSync(await download.path(), "utf8")).toContain("policy.set");
  });

  it("keeps by the calendar, warns of a slip, says why a snapshot stays, and locks it", async () => {
    const workspace = await newWorkspace("Nightly");
    const { uuid } = await put("snapshot", { workspace, category: "snapshot" });
    const page = await openAs();
    await visit(page, `/retention/policy?workspace=${workspace}`);
    await button(page, "Add a category…").click();
    await page.getByLabel("Name", { exact: true }).fill("snapshot");
    await button(page, "Add").click();
    await page.getByLabel("Keep by the calendar").check();
    await page.getByLabel("Storage classes").fill("default");
    await page.getByLabel("Non-current age").fill("12m");
    await button(page, "Save").click();
    await sees(page, "12m means 12 minutes");
    expect((await cluster.root.call("GET", `workspaces/${workspace}/policy`)).policy.categories.snapshot).toMatchObject(
      {
        keep: { daily: 7, weekly: 4, monthly: 12 },
        storage_classes: ["default"],
      },
    );

    await visit(page, `/collections/${uuid}?tab=holds`);
    await sees(page, /It is kept as the daily one for .* and the weekly one for week \d+ of 2030/);
    await button(page, "Pin…").click();
    await page.getByLabel("Lock it").check();
    await page.getByLabel("Last day").fill("2035-01-01");
    await button(page, "Lock").click();
    await sees(row(page, "1 Jan 2035"), /^lock$/);
    expect(await button(page, "Release…").count()).toBe(0);
  });

  it("does not overwrite a policy that someone else saved meanwhile", async () => {
    const workspace = await newWorkspace("Contested");
    const page = await openAs();
    await visit(page, `/retention/policy?workspace=${workspace}`);
    await page.getByLabel("Default expiration delay").fill("1d");
    await cluster.root.call("PUT", `workspaces/${workspace}/policy`, {
      json: { policy: { default_expiration_delay: "90d" } },
    });
    await button(page, "Save").click();
    await sees(page.getByRole("alert"), "Someone else has changed this policy");
    await button(page, "Discard").click();
    await expect.poll(() => page.getByLabel("Default expiration delay").inputValue(), { timeout: 60_000 }).toBe("90d");
  });

  it("keeps a revision on request, and not by browsing it", async () => {
    const workspace = await newWorkspace("Images");
    const policy = { categories: { image: { revisions: { never_used: "30d", notice: "14d" } } } };
    await cluster.root.call("PUT", `workspaces/${workspace}/policy`, { json: { policy } });
    const { uuid } = await put("workstation", { workspace, category: "image" });
    for (const wait of ["1d", "1d"]) {
      await cluster.clock.advance(wait);
      await put("workstation", { update: uuid });
    }
    await cluster.clock.advance("31d");
    await cluster.root.call("POST", "retention/run", { json: { workspace } });
    const versions = async () => (await cluster.root.call("GET", `collections/${uuid}/retention`)).versions;
    const page = await openAs();
    await link(page, "2 unread notices").click();
    await link(row(page, "version 1"), "workstation").click();
    await button(page, "Download").waitFor();
    await link(page, "Versions (3)").click();
    // The browser's own clock is years behind the cluster's.
    await sees(row(page, "Version 1"), "in 14 days");
    expect((await versions())[2]).toMatchObject({ last_used_at: null, expire_at: expect.any(String) });

    await button(row(page, "Version 1"), "Keep this").click();
    await sees(row(page, "Version 1"), "no date");
    expect(await versions()).toMatchObject([{}, { expire_at: expect.any(String) }, { expire_at: null }]);
    await button(row(page, "Version 2"), "Make production").click();
    await sees(row(page, "Version 2"), /^production$/);
    expect((await versions())[1]).toMatchObject({ is_production: true, expire_at: null });
  });

  it("lists a version that was trashed alone, but none that went with its collection, and restores it", async () => {
    const workspace = await newWorkspace("Drafts");
    const policy = { categories: { draft: { revisions: { never_used: "1d", notice: "1d" } } } };
    await cluster.root.call("PUT", `workspaces/${workspace}/policy`, { json: { policy } });
    const [essay, sketch] = [await put("essay", { workspace, category: "draft" }), await put("sketch", { workspace })];
    await cluster.clock.advance("1m");
    for (const { name, uuid } of [essay, sketch]) await put(name, { update: uuid });
    for (const _ of ["notice", "trashing"]) {
      await cluster.clock.advance("1d");
      await cluster.root.call("POST", "retention/run", { json: { workspace } });
    }
    await cluster.root.trash(sketch.uuid);
    const page = await openAs();
    await visit(page, `/trash?workspace=${workspace}`);
    await sees(row(page, "essay"), "version 1");
    expect(await row(page, "sketch").count()).toBe(1);
    await button(row(page, "essay"), "Restore").click();
    await row(page, "essay").waitFor({ state: "detached" });
    const { versions } = await cluster.root.call("GET", `collections/${essay.uuid}/retention`);
    expect(versions.map(({ state }) => state)).toEqual(["persisted", "persisted"]);
  });

  it("shows a reader their own workspaces, and offers nothing that they may not do", async () => {
    const [reader, workspace] = [await cluster.user("auditor"), await newWorkspace("Shared")];
    await cluster.root.call("PUT", `workspaces/${workspace}/members/auditor`, { json: { role: "reader" } });
    await put("for members", { workspace });
    await put("not for them");
    const page = await openAs(reader.token);
    await link(page.getByRole("table", { name: "Usage" }), "Shared").waitFor();
    expect(await button(page, "Run now").count()).toBe(0);
    await visit(page, "/collections");
    expect(await page.getByRole("table").getByRole("link").allTextContents()).toEqual(["for members"]);
    await link(page, "for members").click();
    await button(page, "Download").waitFor();
    expect(await button(page, "Delete…").count()).toBe(0);
    await link(page, "Retention").click();
    await sees(page, "Only a manager can change it.");
    expect(await button(page, "Save").count()).toBe(0);
  });
});
