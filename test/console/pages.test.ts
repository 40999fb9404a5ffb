import { join } from "node:path";
import { afterAll, beforeAll, expect, it } from "vitest";
import { sees, startBrowser, visit } from "./browser.js";
import { clusterWithHistory } from "./history.js";

/** A folder for a picture of each page. With it the history is larger and finer. */
const SCREENSHOTS = process.env.KEEPSWEEP_TEST_SCREENSHOTS;

let site: Awaited<ReturnType<typeof clusterWithHistory>>;
let browser: Awaited<ReturnType<typeof startBrowser>>;

beforeAll(async () => {
  [site, browser] = await Promise.all([
    SCREENSHOTS ? clusterWithHistory(2 ** 20, 1) : clusterWithHistory(1024, 6),
    startBrowser(),
  ]);
}, 600_000);
afterAll(() => Promise.all([browser?.stop(), site?.cluster.stop()]));

/** Each page, and something that it must show. */
function pages() {
  const { reference, image, exports, sequencing } = site;
  const block = reference.manifest_text.split(" ")[1].split("+")[0];
  return {
    overview: ["/", "Freed by then"],
    collections: ["/collections", "GRCh38 reference"],
    trash: ["/trash", "Alignment scratch"],
    files: [`/collections/${reference.uuid}`, "genome.fa"],
    versions: [`/collections/${image.uuid}?tab=versions`, "Never used in the 20d"],
    holds: [`/collections/${reference.uuid}?tab=holds`, "Cited by the cohort study"],
    blocks: [`/collections/${reference.uuid}?tab=blocks`, block],
    "why-block": [`/why/${block}`, "Bundle item"],
    "why-collection": [`/why/${exports.at(-1).uuid}`, "The earliest that"],
    policy: [`/retention/policy?workspace=${sequencing}`, "Policy of Sequencing"],
    upcoming: ["/retention/upcoming", "held by an item of the bundle"],
    notices: ["/retention/notices", "debian-12-workstation"],
    bundles: [`/retention/bundles?workspace=${sequencing}`, "Published results"],
    runs: [`/retention/runs?workspace=${sequencing}`, "Variant calling"],
    audit: ["/retention/audit", "retention.run"],
  };
}

it.each([
  ["light", { colorScheme: "light" }],
  ["dark", { colorScheme: "dark" }],
  ["narrow", { colorScheme: "light", viewport: { width: 360, height: 740 } }],
])("draws every page in a %s window, with no error and nothing cut off", async (look, options) => {
  const page = await browser.open(`${site.cluster.url}#token=${site.operator.token}`, options);
  for (const [name, [fragment, text]] of Object.entries(pages())) {
    await visit(page, fragment);
    await sees(page, text);
    if (SCREENSHOTS) await page.screenshot({ path: join(SCREENSHOTS, `${look}-${name}.png`), fullPage: true });
    const found = await page.evaluate(() => ({
      scheme: getComputedStyle(document.documentElement).colorScheme,
      alerts: document.querySelectorAll('[role="alert"]').length,
      tooWide: [...document.querySelectorAll("html, .table, .chain")].filter((box) => box.scrollWidth > box.clientWidth)
        .length,
    }));
    expect(found, name).toEqual({ scheme: options.colorScheme, alerts: 0, tooWide: 0 });
  }
  expect(browser.takeComplaints()).toEqual([]);
  await browser.closeTabs();
});

it("is served without a token or a cookie, under a policy that allows nothing inline, foreign or framed", async () => {
  const get = (path: string, headers = {}) => fetch(new URL(path, site.cluster.url), { headers });
  const { headers, status } = await get("/");
  expect([status, headers.get("content-type"), headers.get("set-cookie")]).toEqual([
    200,
    "text/html; charset=utf-8",
    null,
  ]);
  const policy = headers.get("content-security-policy")?.split("; ");
  expect(policy).toEqual(expect.arrayContaining(["default-src 'none'", "script-src 'self'", "frame-ancestors 'none'"]));
  expect(policy.join()).not.toMatch(/unsafe|\*|:/);
  expect((await get("/", { "if-none-match": headers.get("etag") })).status).toBe(304);
  const script = await (await get("/console/main.js")).text();
  for (const name of ["preact", "uplot"]) expect(script).toContain(`/*! ${name}\n\nThe MIT License`);
});
