import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { setTimeout } from "node:timers/promises";
import { MAIN, quickMain } from "./bundle.js";
import { type ClusterOptions, planCluster } from "./cluster.js";
import { ROOT_TOKEN, tempFolder } from "./config.js";

export { MAIN };

/** The tester's own cluster, token and cache must never be found. */
function environment(extra: Record<string, string> = {}) {
  const inherited = Object.entries(process.env).filter(([name]) => !/^(?:KEEPSWEEP|ARVADOS|XDG)_/.test(name));
  return { ...Object.fromEntries(inherited), HOME: extra.HOME ?? tempFolder(), ...extra };
}

/** Runs the built command to its end. */
export async function keepsweep(args: string[], { env = {}, cwd = undefined as string | undefined, input = "" } = {}) {
  const main = await quickMain();
  return new Promise<{ status: number; stdout: string; stderr: string }>((resolve) => {
    const options = { env: environment(env), cwd, maxBuffer: 256 * 1024 * 1024 };
    const child = execFile(process.execPath, [main, ...args], options, (error, stdout, stderr) => {
      resolve({ status: error ? Number(error.code ?? -1) : 0, stdout, stderr });
    });
    child.stdin?.on("error", () => {}).end(input);
  });
}

/** Starts a daemon, and resolves once it listens. */
export async function spawnDaemon(args: string[], env: Record<string, string> = {}, main?: string) {
  main ??= await quickMain();
  const child = spawn(process.execPath, [main, ...args], { env: environment(env), stdio: ["ignore", "pipe", "pipe"] });
  const exited = once(child, "close").then(([status]) => status as number | null);
  const killOnExit = () => child.kill("SIGKILL");
  process.setMaxListeners(0).once("exit", killOnExit);
  exited.then(() => process.off("exit", killOnExit));
  const daemon = {
    child,
    exited,
    stdout: "",
    stderr: "",
    stop(signal: NodeJS.Signals = "SIGTERM") {
      child.kill(signal);
      return exited;
    },
  };
  child.stdout.on("data", (chunk) => {
    daemon.stdout += chunk;
  });
  await new Promise<void>((resolve, reject) => {
    child.stderr.on("data", (chunk) => {
      daemon.stderr = (daemon.stderr + chunk).slice(-1_000_000);
      if (String(chunk).includes('"listening"')) resolve();
    });
    exited.then((status) => reject(new Error(`keepsweep ${args.join(" ")} exited with ${status}: ${daemon.stderr}`)));
  });
  return daemon;
}

/** Waits for something that real processes do in their own time. The limit is only a guard against hanging. */
export async function eventually<T>(
  what: string,
  check: () => T | Promise<T>,
  limitMs = 90_000,
): Promise<NonNullable<T>> {
  for (const deadline = Date.now() + limitMs; Date.now() < deadline; await setTimeout(50)) {
    const result = await check();
    if (result) return result;
  }
  throw new Error(`gave up waiting until ${what}`);
}

/** A catalog, keepstores and a balancer, each a process of its own. Stop it when done. */
export async function startProcessCluster(options: ClusterOptions = {}) {
  const plan = await planCluster(options);
  const daemons = new Map<string, Awaited<ReturnType<typeof spawnDaemon>>>();
  const env = { KEEPSWEEP_URL: plan.url, KEEPSWEEP_TOKEN: ROOT_TOKEN, HOME: tempFolder() };
  const start = async (service: "catalog" | "keepstore" | "balancer", url: string) => {
    daemons.set(url, await spawnDaemon([service, "--config", plan.configPath, "--url", url]));
  };
  await Promise.all([start("catalog", plan.url), ...plan.keepstoreUrls.map((url) => start("keepstore", url))]);
  await start("balancer", plan.balancerUrl);
  return {
    ...plan,
    env,
    /** By address. */
    daemons,
    start,
    /** A client command with the root token. */
    run: (...args: string[]) => keepsweep(args, { env }),
    /** Its standard output. It throws if the command fails. */
    async output(...args: string[]) {
      const { status, stdout, stderr } = await keepsweep(args, { env });
      if (status !== 0) throw new Error(`keepsweep ${args.join(" ")} exited with ${status}: ${stderr}${stdout}`);
      return stdout.trim();
    },
    stop: () => Promise.all([...daemons.values()].map((daemon) => daemon.stop())),
  };
}
