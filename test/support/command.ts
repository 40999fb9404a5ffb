import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";

const MAIN = fileURLToPath(new URL("../../dist/cmd/main.js", import.meta.url));

/** Runs the built `keepsweep` to its end, with only this environment, so that it can find no cluster but the test's. */
export function runCommand(args: readonly string[], env: Record<string, string> = {}) {
  return new Promise<{ status: unknown; stdout: string; stderr: string }>((resolve) => {
    const options = { env: { KEEPSWEEP_HOME: "/nonexistent", ...env }, timeout: 100_000 };
    execFile(process.execPath, [MAIN, ...args], options, (error, stdout, stderr) =>
      resolve({ status: error ? (error.code ?? error.signal) : 0, stdout, stderr }),
    );
  });
}

/** The command as one token runs it against one catalog. `ok` gives its output, and throws if it fails. */
export function commandAs(url: string, token: string) {
  const run = (...args: string[]) => runCommand(args, { KEEPSWEEP_URL: url, KEEPSWEEP_TOKEN: token });
  async function ok(...args: string[]): Promise<string> {
    const { status, stdout, stderr } = await run(...args);
    if (status !== 0) throw new Error(`exit ${status}: ${stderr}`);
    return stdout.trimEnd();
  }
  return { run, ok, json: async (...args: string[]) => JSON.parse(await ok(...args, "--json")) };
}
