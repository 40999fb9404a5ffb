import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { promisify } from "node:util";
import { describe, expect, it, vi } from "vitest";
import { MAIN } from "../support/processes.js";
import { digestTree, MIB, makeTree, noise, scratchFolder } from "../support/trees.js";
import { useCluster } from "./cluster-user.js";

const user = useCluster();
const UUID_LINE = /^\w{5}-4zz18-\w{15}\n$/;

function start(args: string[], cache = scratchFolder()) {
  const env = { KEEPSWEEP_URL: user.url, KEEPSWEEP_TOKEN: user.token, XDG_CACHE_HOME: cache };
  const child = spawn(process.execPath, ["dist/cmd/main.js", ...args], { env });
  const ended = Promise.all([text(child.stdout), text(child.stderr), once(child, "exit")]);
  return { child, ended: ended.then(([out, err, [status]]) => ({ out, err, status })) };
}
const keepsweep = (...args: string[]) => start(args).ended;

/** Runs a line in which `ks` is the command. Its standard output is a socket. */
function shell(line: string, cwd = scratchFolder()) {
  const env = { KEEPSWEEP_URL: user.url, KEEPSWEEP_TOKEN: user.token, XDG_CACHE_HOME: scratchFolder() };
  const script = `ks() { "${process.execPath}" "${MAIN}" "$@"; }; ${line}`;
  return promisify(execFile)("/bin/sh", ["-c", script], { cwd, env });
}

async function withOneBlockLost() {
  const names = Array.from({ length: 12 }, (_, at) => `f-${at}`);
  const locators = await Promise.all(names.map((name) => user.keep.putBlock(`content of ${name}`)));
  const lines = names.map((name, at) => `. ${locators[at]} 0:${`content of ${name}`.length}:${name}\n`);
  const { uuid } = await user.keep.collections.create({ manifest_text: lines.join("") });
  user.lose(locators[5]);
  return { uuid, names };
}

describe("the commands", () => {
  it("put a folder, list it, get it, trash it and bring it back", async () => {
    const source = makeTree({ "a b.txt": "text", "new\nline": "", "caf\xe9": "1", "empty/": "" });
    symlinkSync("a b.txt", join(source, "link"));
    const put = await keepsweep("put", source, "--name", "tour", "--property", "k=v=w", "--category", "demo");
    expect(put.out).toMatch(UUID_LINE);
    expect(put.err).toBe(`Not stored: ${source}/link is a symbolic link\nStored 3 files, 5 B, as "tour".\n`);
    const uuid = put.out.trim();
    expect(await user.keep.collections.get(uuid)).toMatchObject({ properties: { k: "v=w" }, category: "demo" });

    expect((await keepsweep("ls")).out).toMatch(new RegExp(`^${uuid} .* 3 +5 B +tour$`, "m"));
    expect((await keepsweep("ls", uuid)).out).toBe("4  a b.txt\n1  caf\ufffd\n-  empty/\n0  new\\x0aline\n");
    const copy = join(scratchFolder(), "copy");
    expect(await keepsweep("get", uuid, copy)).toEqual({ out: "", err: "Got 3 files, 5 B.\n", status: 0 });
    expect(await digestTree(copy)).toEqual(await digestTree(source));

    expect((await keepsweep("rm", uuid)).out).toContain(`keepsweep untrash ${uuid}`);
    expect(await keepsweep("get", uuid, copy)).toMatchObject({
      status: 1,
      err: expect.stringContaining("was trashed"),
    });
    expect(JSON.parse((await keepsweep("ls", "--trash", "--json")).out)).toMatchObject([{ uuid, state: "trashed" }]);
    await user.keep.collections.create({ name: "tour" });
    expect((await keepsweep("untrash", uuid)).out).toBe(`Restored ${uuid} as "tour (${uuid.slice(-15)})".\n`);
  });

  it("put a pipe as a new version, and get a version to standard output", async () => {
    const { uuid } = (await user.keep.put({ name: "log", content: "old" })).collection;
    const { child, ended } = start(["put", "-", "--stdin-name", "log", "--update", uuid, "--json"]);
    child.stdin.end("new");
    const { out } = await ended;
    expect(JSON.parse(out)).toMatchObject({ uuid, version: 2, sent_bytes: 3, skipped: [] });
    expect(out).not.toMatch(/\+A/);
    const [, newest, oldest] = (await keepsweep("ls", "--versions", uuid)).out
      .split("\n")
      .map((line) => line.split(/ +/));
    expect([newest[0], newest[1], oldest[0]]).toEqual(["2", uuid, "1"]);
    expect((await keepsweep("get", `${oldest[1]}/log`, "-")).out).toBe("old");
  });

  it("refuse an argument that is not UTF-8 and a folder as standard input, but not a real U+FFFD", async () => {
    const cwd = makeTree({ file: "1" });
    await Promise.all([
      expect(shell("ks put file --name \"$(printf 'caf\\351')\"", cwd)).rejects.toThrow("an argument is not UTF-8"),
      expect(shell("ks put - < .")).rejects.toThrow("standard input is a folder"),
      expect(shell("ks put file --name caf\ufffd", cwd)).resolves.toMatchObject({
        stdout: expect.stringMatching(UUID_LINE),
      }),
    ]);
  });

  it("stop at Ctrl-C while a pipe is silent, and go on from there", async () => {
    const [source, cache] = [makeTree({ large: noise(MIB, "interrupted") }), scratchFolder()];
    const first = start(["put", source, "-"], cache);
    const journal = () => readFileSync(join(cache, "keepsweep", readdirSync(join(cache, "keepsweep"))[0]), "utf8");
    await vi.waitFor(() => expect(journal()).toContain("+1048576+A"), { timeout: 60_000 });
    first.child.kill("SIGINT");
    expect(await first.ended).toMatchObject({
      status: 1,
      out: "",
      err: expect.stringContaining("interrupted: run the same"),
    });
    const second = start(["put", source, "-", "--json"], cache);
    second.child.stdin.end("piped");
    expect(JSON.parse((await second.ended).out)).toMatchObject({ sent_bytes: 5, reused_bytes: MIB });
  });

  it("get every sound file, name the damaged one, and exit with 1", async () => {
    const { uuid, names } = await withOneBlockLost();
    const copy = scratchFolder();
    const { out, err, status } = await keepsweep("get", uuid, copy, "--json");
    expect(readdirSync(copy).sort()).toEqual(names.filter((name) => name !== "f-5").sort());
    expect(err).toMatch(/^Not restored: f-5: can't read block .*\nGot 11 files, .*, but not the 1 named above\.\n$/);
    expect([status, JSON.parse(out)]).toMatchObject([1, { files: 11, failed: [{ path: "f-5" }] }]);
    expect(await keepsweep("get", `${uuid}/f-5`, "-")).toMatchObject({
      status: 1,
      err: expect.stringMatching(/^keepsweep: can't read block/),
    });
  });

  it("leave a socket open for the next command, and fail if a file doesn't arrive whole", async () => {
    const { uuid } = (await user.keep.put(makeTree({ a: "one ", b: "two", large: noise(MIB, "cut") }))).collection;
    const [both, cut, full] = await Promise.all([
      shell(`ks get ${uuid}/a - && ks get ${uuid}/b -`),
      shell(`(ks get ${uuid}/large -; echo $? >&2) | head -c 1 >/dev/null`),
      shell(`ulimit -f 1; ks get ${uuid}/large - >part; echo $?`),
    ]);
    expect([both.stdout, cut.stderr, full.stdout]).toEqual(["one two", "1\n", "1\n"]);
  });

  it("warn when standard input is empty", async () => {
    const lines = ["false | ks put -", "ks put - </dev/null", "echo | ks put -"];
    const warned = async (line: string) => (await shell(line)).stderr.includes("standard input was empty");
    expect(await Promise.all(lines.map(warned))).toEqual([true, true, false]);
  });

  it("escape names that would steer the terminal, in tables and in JSON", async () => {
    const name = "a\u009b2J\u202egpj\u2028\u007f";
    const { uuid } = (await user.keep.put({ name, content: "1" })).collection;
    const [lines, json] = await Promise.all([keepsweep("ls", uuid), keepsweep("ls", uuid, "--json")]);
    expect(lines.out).toBe("1  a\\x9b2J\\u202egpj\\u2028\\x7f\n");
    expect(json.out).toMatch(/^[ -~\n]+$/);
    expect(JSON.parse(json.out)).toMatchObject([{ path: name }]);
  });

  it("snapshot a folder, and find it by its series", async () => {
    const cwd = makeTree({ "tree/pkg@latest/f": "kept", "tree/a.log": "", "tree/b.tmp": "", patterns: "*.tmp\r\n" });
    const line = "ks snapshot tree --series h:/tree --exclude '*.log' --exclude-from patterns";
    expect((await shell(`${line} --dry-run`, cwd)).stdout).toBe("new  4  pkg@latest/f\n");
    const { stdout } = await shell(line, cwd);
    expect(stdout).toMatch(UUID_LINE);
    const [listed, ...got] = await Promise.all([
      keepsweep("ls", "--series", "h:/tree", "--json"),
      ...["h:/tree@latest", stdout.trim()].map((id) => keepsweep("get", `${id}/pkg@latest/f`, "-")),
    ]);
    expect([JSON.parse(listed.out), got]).toMatchObject([
      [{ uuid: stdout.trim() }],
      [{ out: "kept" }, { out: "kept" }],
    ]);
  });

  it("exit with 3 from a snapshot that can't read all, and stay on one file system, also without a home", async () => {
    const cwd = makeTree({ "tree/mount/": "", "tree/closed/file": "", "tree/secret": "", "tree/open": "" });
    // The inner namespace knows no users, so the command has no privileges and no entry in the password file.
    const script = `mount -t tmpfs tmpfs tree/mount; touch tree/mount/other; chmod 0 tree/closed tree/secret
      unset XDG_CACHE_HOME; unshare --map-user=54321 "$@"; echo $?; chmod 700 tree/closed`;
    const command = `"${process.execPath}" "${MAIN}" snapshot tree --one-file-system`;
    const { stdout, stderr } = await shell(`unshare -Urm sh -c '${script}' sh ${command}`, cwd);
    const [uuid, status] = stdout.split("\n");
    expect(stderr).toMatch(/start over.*Left out: .*closed": permission denied.*Left out: .*secret".*An incomplete/s);
    expect([status, await user.keep.listFiles(uuid)]).toMatchObject(["3", [{ path: "mount" }, { path: "open" }]]);
  });

  it.each([
    ["get", "holiday", "here"],
    ["put", ".", "--expires-in", "30"],
    ["ls", "--versions"],
  ])("exit with 2 on wrong usage: %s %s", async (...args) =>
    expect(await keepsweep(...args)).toMatchObject({ status: 2, out: "" }),
  );
});
