import { execFileSync } from "node:child_process";
import { expect, it } from "vitest";
import { walk } from "../../src/client/put/walk.js";
import { bytePath } from "../../src/format/manifest/path.js";
import { makeTree, scratchFolder } from "../support/trees.js";

const FILES =
  "a.log A.LOG keep.log top build/x src/top src/build/y src/build/z.log src/deep/b.log src/deep/c.tmp doc/build".split(
    " ",
  );

it.each([
  [{ ".keepsweepignore": "# notes\r\n*.log\r\n!keep.log\r\n/top\r\nbuild/\r\n" }, []],
  [{ ".keepsweepignore": "build/\n*.log", "src/.keepsweepignore": "!build/\n/top\n!deep/*.log" }, []],
  [{ ".keepsweepignore": "!a.log\n*.tmp" }, ["*.log", "!c.tmp"]],
  [{}, ["/*", "!/src", "src/**/y"]],
])("leaves out what git would (%#)", async (ignoreFiles, exclude) => {
  const root = makeTree({ ...Object.fromEntries(FILES.map((path) => [path, ""])), ...ignoreFiles });
  const found = [];
  await walk(bytePath(root), { exclude }, { folder() {}, entry: (path) => found.push(path), unreadable: expect.fail });
  const git = (...args: string[]) =>
    execFileSync("git", args, { cwd: root, encoding: "utf8", env: { ...process.env, GIT_DIR, GIT_WORK_TREE: root } });
  const GIT_DIR = scratchFolder();
  git("init", "--quiet");
  const listed = git(
    "ls-files",
    "--others",
    "--exclude-per-directory=.keepsweepignore",
    ...exclude.map((line) => `--exclude=${line}`),
  );
  expect(found.sort()).toEqual(listed.trimEnd().split("\n").sort());
});
