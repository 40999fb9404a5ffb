import { execFile } from "node:child_process";
import { cpSync, existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { Command } from "commander";
import { expect, it } from "vitest";
import { COMMANDS } from "../../cmd/commands.js";
import { freePortsForUp, tempFolder } from "../support/config.js";
import { MAIN, spawnDaemon } from "../support/processes.js";

const PAGES = [
  "README.md",
  "CONTRIBUTING.md",
  ...readdirSync("docs")
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`),
];
const textOf = (page: string) => readFileSync(page, "utf8");
const shellBlocks = (page: string) => [...textOf(page).matchAll(/^```sh\n(.*?)^```/gms)].map(([, block]) => block);

it("gives every command an example in its help, and a line in the manual", async () => {
  const program = new Command("keepsweep");
  for (const load of Object.values(COMMANDS)) (await load()).register(program);
  const all = (command: Command): Command[] => command.commands.flatMap((inner) => [inner, ...all(inner)]);
  for (const command of all(program)) {
    let help = "";
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    expect(help, command.name()).toMatch(/\nExamples?:\n .*keepsweep /);
  }
  expect(Object.keys(COMMANDS).filter((name) => !textOf("docs/cli.md").includes(`\`${name}\``))).toEqual([]);
});

it("links only to pages and headings that exist, and the README leads to every page", () => {
  const anchors = (page: string) =>
    [...textOf(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  const broken = PAGES.flatMap((page) =>
    [...textOf(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].flatMap(([link, path, anchor]) => {
      const target = path ? join(dirname(page), path) : page;
      return existsSync(target) && (!anchor || anchors(target).includes(anchor)) ? [] : [`${page}: ${link}`];
    }),
  );
  expect(broken).toEqual([]);
  expect(PAGES.slice(1).filter((page) => !textOf("README.md").includes(`(${page}`))).toEqual([]);
});

it("runs the README's commands and curl lines, and those of the explanations and API pages, as written", async () => {
  const [HOME, port] = [tempFolder(), await freePortsForUp()];
  cpSync("docs", join(HOME, "docs"), { recursive: true });
  writeFileSync(join(HOME, "keepsweep"), `#!/bin/sh\nexec "${process.execPath}" "${MAIN}" "$@"\n`, { mode: 0o755 });
  const up = await spawnDaemon(["up", "--port", String(port)], { HOME });
  try {
    // The demo has a test of its own, and this cluster can't count on the usual ports.
    const script = [
      ...shellBlocks("README.md").slice(1),
      "echo\n",
      ...["explanations", "api"].flatMap((name) => shellBlocks(`docs/${name}.md`)),
    ]
      .join("")
      .replace(/^keepsweep demo .*/m, "")
      .replaceAll(":25107/", `:${port + 7}/`);
    const env = { HOME, PATH: `${HOME}:${process.env.PATH}` };
    const { stdout } = await promisify(execFile)("bash", ["-ec", script], { cwd: HOME, env });
    expect(readdirSync(join(HOME, "copy"))).toEqual(readdirSync("docs"));
    expect(stdout).toMatch(/was trashed at .*is healthy.*\nfoo\n.*Deleting 1 collection frees.*"name":"docs"/s);
  } finally {
    await up.stop();
  }
});
