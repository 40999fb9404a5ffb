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

const program = new Command("keepsweep");
for (const load of Object.values(COMMANDS)) (await load()).register(program);
const all = (command: Command): Command[] => command.commands.flatMap((inner) => [inner, ...all(inner)]);

function helpOf(command: Command): string {
  let help = "";
  command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
  return help;
}

it("shows only commands and flags that exist, in the manual and in the examples of the help", () => {
  const code = [
    ...PAGES.flatMap((page) => [...shellBlocks(page), ...(textOf(page).match(/`keepsweep [^`]+`/g) ?? [])]),
    ...all(program).map((command) => helpOf(command).split(/\nExamples?:/)[1]),
  ];
  const lines = code.flatMap((text) => text.match(/(?<=(?:^|[`(]|\| |^ +)keepsweep )[a-z][^\n`#|)>]*/gm) ?? []);
  const wrong = lines.filter((line) => {
    const words = line.trim().split(/ +/);
    let command = program;
    while (command?.commands.length > 0 && words.length > 0) {
      const name = words.shift();
      command = command.commands.find((inner) => inner.name() === name);
    }
    return !command || words.some((word) => /^--/.test(word) && !command.options.some(({ long }) => long === word));
  });
  expect(lines.length).toBeGreaterThan(150);
  expect(wrong).toEqual([]);
});

it("gives every command an example in its help, and a line in the manual", () => {
  for (const command of all(program)) expect(helpOf(command), command.name()).toMatch(/\nExamples?:\n .*keepsweep /);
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

it("runs the README's commands and curl lines, and those of the client, explanations and API pages, as written", async () => {
  const [HOME, port] = [tempFolder(), await freePortsForUp()];
  cpSync("docs", join(HOME, "docs"), { recursive: true });
  cpSync("README.md", join(HOME, "README.md"));
  writeFileSync(join(HOME, "keepsweep"), `#!/bin/sh\nexec "${process.execPath}" "${MAIN}" "$@"\n`, { mode: 0o755 });
  const up = await spawnDaemon(["up", "--port", String(port)], { HOME });
  try {
    // The demo has a test of its own, and this cluster can't count on the usual ports.
    const script = [
      ...shellBlocks("README.md").slice(1),
      "echo\n",
      ...["client", "explanations", "api"].flatMap((name) => shellBlocks(`docs/${name}.md`)),
    ]
      .join("")
      .replace(/^keepsweep demo .*/m, "")
      .replaceAll(":25107/", `:${port + 7}/`);
    const env = { HOME, PATH: `${HOME}:${process.env.PATH}` };
    const { stdout } = await promisify(execFile)("bash", ["-ec", script], { cwd: HOME, env });
    expect(readdirSync(join(HOME, "copy"))).toEqual(readdirSync("docs"));
    expect(stdout).toMatch(
      /was trashed at .*is healthy.*\nfoo\n.*Restored \S+ as "manual".*Deleting 1 collection frees.*"name":"docs"/s,
    );
  } finally {
    await up.stop();
  }
});
