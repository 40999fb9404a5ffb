import { type Command, Option } from "commander";
import { formatCount } from "../../src/base/bytes.js";
import { systemClock } from "../../src/base/clock.js";
import { KeepsweepError, messageOf, quote } from "../../src/base/error.js";
import { formatTime, parseDuration, parseTime, toTheSecond } from "../../src/base/time.js";
import { policyWarnings } from "../../src/config/policy-warnings.js";
import { MAX_POLICY_BYTES, parsePolicy } from "../../src/config/retention.js";
import type { Policy } from "../../src/format/api/retention-policy.js";
import { termsFor } from "../../src/retention/terms.js";
import { type Moment, type Trial, tryPolicy } from "../../src/retention/trial.js";
import { define, parsedBy } from "../cli/define.js";
import { remark, report, table } from "../cli/output.js";
import { policyInWords, readText, warningLines } from "../cli/policy-file.js";

const MAX_TIMES = 200_000;
const MAX_TIMES_BYTES = 16 * 1024 * 1024;
const NO_CLUSTER = { categories: {}, locked: [], defaultTrashLifetime: 0, deliversNotices: false };

interface Flags {
  readonly times?: string;
  readonly every?: number;
  readonly for?: number;
  readonly at?: number;
  readonly category?: string;
  readonly json?: boolean;
}

export function registerTry(policy: Command): void {
  const description = "Show what a policy keeps of a series, and why. It needs no cluster.";
  define(policy, "try", description, "keepsweep policy try policy.yml --every 1d --for 2y")
    .argument("<file>", "a YAML or JSON file; - is standard input")
    .addOption(
      new Option("--times <file>", "when each was made: RFC 3339 times, one a line").conflicts(["every", "for"]),
    )
    .option("--every <duration>", "instead, imagine one this often", parsedBy(parseDuration))
    .option("--for <duration>", "and for this long, up to now", parsedBy(parseDuration))
    .option("--at <time>", "when to judge them (default: the newest of --times, or now)", parsedBy(parseTime))
    .option("--category <name>", "whose rules to try (default: the policy's only one, or else snapshot)")
    .option("--json", "print JSON")
    .action(async (file: string, flags: Flags, command: Command) => {
      if (flags.times === undefined && !(flags.every && flags.for)) {
        command.error("error: give --times FILE, or both --every and --for, each above 0");
      }
      if (file === "-" && flags.times === "-") command.error("error: standard input can be only one of the two files");
      await run(file, flags);
    });
}

async function run(file: string, flags: Flags): Promise<void> {
  const { text, source } = await readText(file, MAX_POLICY_BYTES);
  const policy = parsePolicy(text, source);
  const terms = termsFor(NO_CLUSTER, policy, categoryOf(policy, source, flags.category));
  const times = flags.times === undefined ? regularTimes(flags) : await readTimes(flags.times);
  for (const line of [...policyInWords(policy), ...warningLines(policyWarnings(policy, text, source))]) remark(line);
  if (terms.policy.max_bytes) remark("max_bytes is not tried, because it depends on the data.");
  const now = flags.at ?? times.reduce((newest, { ms }) => Math.max(newest, ms), 0);
  report(flags, await tryPolicy(times, terms, policy.default_expiration_delay ?? undefined, now), lines);
}

function categoryOf({ categories = {} }: Policy, source: string, given: string | undefined): string {
  const names = Object.keys(categories);
  const name = given?.trim().toLowerCase() ?? (names.length === 1 ? (names[0] as string) : "snapshot");
  if (names.includes(name) || (names.length === 0 && given === undefined)) return name;
  throw new KeepsweepError(
    "invalid",
    `${source} has no category ${quote(name)}: give --category with one of its own (${names.join(", ") || "none"})`,
  );
}

function requireFew(count: number): void {
  if (count <= MAX_TIMES) return;
  throw new KeepsweepError("too_large", `that is over ${formatCount(MAX_TIMES, "time")}: try a shorter stretch`);
}

function regularTimes({ every = 1, for: span = 0, at = systemClock.now() }: Flags): Moment[] {
  const length = Math.ceil(Math.min(span, at) / every);
  requireFew(length);
  return Array.from({ length }, (_, back) => at - back * every).map((ms) => ({
    ms,
    text: toTheSecond(formatTime(ms)),
  }));
}

async function readTimes(file: string): Promise<Moment[]> {
  const { text, source } = await readText(file, MAX_TIMES_BYTES);
  const times: Moment[] = [];
  for (const [at, line] of text.split(/\r\n?|\n/).entries()) {
    if (line.trim() === "") continue;
    requireFew(times.length + 1);
    try {
      times.push({ ms: parseTime(line), text: line.trim() });
    } catch (error) {
      throw new KeepsweepError("invalid", `${source} line ${at + 1}: ${messageOf(error)}`);
    }
  }
  return times;
}

function* lines({ kept, expired }: Trial): Generator<string> {
  yield* table(kept.map(({ time, reasons }) => [time, reasons.join("; ")]));
  yield `It keeps ${kept.length} of ${kept.length + expired.length}.`;
}
