import { afterAll, afterEach, beforeAll, beforeEach, expect, it } from "vitest";
import { startTestCluster } from "../support/cluster.js";
import { ROOT_TOKEN } from "../support/config.js";
import { button, sees, startBrowser, visit } from "./browser.js";

let cluster: Awaited<ReturnType<typeof startTestCluster>>;
let browser: Awaited<ReturnType<typeof startBrowser>>;

beforeAll(async () => {
  browser = await startBrowser();
});
afterAll(() => browser?.stop());
beforeEach(async () => {
  cluster = await startTestCluster({ settings: { Keepsweep: { HoldTrashBlocks: 2 } } });
});
afterEach(async () => {
  const complaints = browser.takeComplaints();
  await browser.closeTabs();
  await cluster.stop();
  expect(complaints).toEqual([]);
});

const open = () => browser.open(`${cluster.url}#token=${ROOT_TOKEN}`);
const trashed = () => cluster.filesOn(0).filter((name) => name.includes(".trash."));

async function reviewHeldPass() {
  for (const content of ["one", "two", "six"]) await cluster.client.putBlock(content);
  await cluster.clock.advance("15d");
  expect(await cluster.gc()).toMatchObject({ outcome: "held" });
  const page = await open();
  await sees(page, "The cluster has 1 problem.");
  await button(page, "Review the held pass").click();
  await sees(page.getByRole("dialog"), "The pass would trash 3 blocks");
  return page;
}

it("shows what a held pass would trash, and runs it once approved", async () => {
  const page = await reviewHeldPass();
  await sees(page.getByRole("dialog"), "6 replicas, 18 B");
  await sees(page.getByRole("table", { name: "Replicas to trash" }), /^bafkrei\w+\+3$/);
  expect(trashed()).toEqual([]);

  await button(page, "Approve and run").click();
  await sees(page, "The pass is done: 6 replicas to trash");
  await sees(page, "The cluster is healthy.");
  await cluster.settle();
  expect(trashed()).toHaveLength(3);
});

it("approves only the kinds of hold that it showed", async () => {
  const page = await reviewHeldPass();
  cluster.clock.jump("30d");
  await button(page, "Approve and run").click();
  await sees(page.getByRole("status"), /jumped forward by 30d/);
  await cluster.settle();
  expect(trashed()).toEqual([]);
});

it("pauses and resumes, and says so when the catalog stops answering", async () => {
  const page = await open();
  await button(page, "Pause").click();
  await sees(page, "The cluster has 1 problem.");
  await button(page, "Run now").click();
  await sees(page, "The pass trashed nothing, because trashing is paused.");
  await button(page, "Resume").click();
  await sees(page, "The cluster is healthy.");

  await visit(page, "/why");
  await cluster.restartCatalog(async () => {
    await visit(page, "/trash");
    await sees(page.getByRole("alert"), "The catalog did not answer");
  });
  await button(page, "Try again").click();
  await sees(page, "The trash is empty");
  expect(browser.takeComplaints().filter((text) => !text.includes("net::ERR_"))).toEqual([]);
});

it("shows the progress of a pass while it runs", async () => {
  const page = await open();
  await sees(page, "The cluster is healthy.");
  // A pass must write its turn to the catalog, so it waits behind this transaction.
  let release = () => {};
  const blocking = cluster.catalog.store.write(() => new Promise<void>((resolve) => (release = resolve)));
  try {
    await button(page, "Run now").click();
    await page.getByRole("progressbar", { name: "Progress of the pass" }).waitFor();
    expect(await button(page, "Dry run").isDisabled()).toBe(true);
  } finally {
    release();
    await blocking;
  }
  await sees(page, "The pass is done");
  await page.getByRole("progressbar", { name: "Progress of the pass" }).waitFor({ state: "detached" });
});

it("reclaims and erases only once the word is typed", async () => {
  const save = async (name: string) =>
    (await cluster.root.create({ name, manifest_text: `. ${await cluster.client.putBlock(name)} 0:3:a 3:3:b\n` })).uuid;
  await cluster.root.trash(await save("rubbish"));
  const secret = await save("secret");
  const page = await open();
  await button(page, "Reclaim…").click();
  await sees(page.getByRole("dialog"), "rubbish (v1)");
  expect(await page.getByRole("button", { name: "Reclaim", exact: true }).count()).toBe(0);
  await page.getByLabel("Type reclaim to go ahead").fill("reclaim");
  await button(page, "Reclaim").click();
  await sees(page, "Freed 14 B.");

  await visit(page, `collections/${secret}`);
  await button(page, "Erase…").click();
  await page.getByLabel("File or folder").fill("a");
  await button(page, "Show what would go").click();
  await page.getByLabel("Type erase to go ahead").fill("erase");
  await button(page, "Erase").click();
  await sees(page, "It is verified gone from 2 volumes.");
  expect(String(await cluster.client.readFile(secret, "b"))).toBe("ret");
});
