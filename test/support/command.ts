import { keepsweep } from "./processes.js";

/** The built command as one token runs it against one catalog. `ok` gives its output, and throws if it fails. */
export function commandAs(url: string, token: string) {
  const run = (...args: string[]) => keepsweep(args, { env: { KEEPSWEEP_URL: url, KEEPSWEEP_TOKEN: token } });
  async function ok(...args: string[]): Promise<string> {
    const { status, stdout, stderr } = await run(...args);
    if (status !== 0) throw new Error(`exit ${status}: ${stderr}`);
    return stdout.trimEnd();
  }
  return { run, ok, json: async (...args: string[]) => JSON.parse(await ok(...args, "--json")) };
}
