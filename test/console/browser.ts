import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { type BrowserContextOptions, chromium, type Locator, type Page } from "playwright-core";

const FLAGS = [
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
];
/** Only a guard against hanging. */
const WAIT_MS = 45_000;

function findChromium(): string {
  const onPath = (process.env.PATH ?? "")
    .split(delimiter)
    .flatMap((folder) => ["chromium", "chromium-browser"].map((name) => join(folder, name)));
  const found = process.env.KEEPSWEEP_TEST_CHROMIUM ?? onPath.find(existsSync);
  if (!found) throw new Error("these tests need Chromium: put it on the PATH, or name it in KEEPSWEEP_TEST_CHROMIUM");
  return found;
}

export async function startBrowser() {
  const browser = await chromium.launch({ executablePath: findChromium(), args: FLAGS });
  let complaints: string[] = [];
  return {
    /** A tab in a new profile. Script errors, policy violations and requests to other origins become complaints. */
    async open(url: string, options: BrowserContextOptions = {}) {
      const page = await (await browser.newContext({ viewport: { width: 1280, height: 900 }, ...options })).newPage();
      page.setDefaultTimeout(WAIT_MS);
      page.on("pageerror", (error) => complaints.push(error.message));
      page.on("console", (message) => ["error", "warning"].includes(message.type()) && complaints.push(message.text()));
      page.on(
        "request",
        (request) => new URL(request.url()).origin !== new URL(url).origin && complaints.push(request.url()),
      );
      await page.goto(url);
      return page;
    },
    /** Those since the last call. */
    takeComplaints() {
      const taken = complaints;
      complaints = [];
      return taken;
    },
    closeTabs: () => Promise.all(browser.contexts().map((context) => context.close())),
    stop: () => browser.close(),
  };
}

type Scope = Page | Locator;

export const button = (scope: Scope, name: string) => scope.getByRole("button", { name, exact: true });
export const link = (scope: Scope, name: string | RegExp) => scope.getByRole("link", { name, exact: true });
export const row = (scope: Scope, hasText: string | RegExp) => scope.getByRole("row").filter({ hasText });

/** Resolves once the text is shown, and throws if it never is. */
export const sees = (scope: Scope, text: string | RegExp) =>
  scope.getByText(text).filter({ visible: true }).first().waitFor();

/** Goes to a page of the console, and waits until it has all its answers. */
export async function visit(page: Page, fragment: string): Promise<void> {
  await page.locator("h1").waitFor();
  await page.evaluate(
    (hash) =>
      new Promise((resolve) => {
        location.hash = hash;
        setTimeout(() => requestAnimationFrame(resolve));
      }),
    fragment,
  );
  await settled(page);
}

export async function settled(page: Page): Promise<void> {
  await page.waitForFunction(() => document.querySelector("h1") && !document.querySelector('[aria-busy="true"]'));
}
