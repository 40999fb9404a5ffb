import { quote } from "../../src/base/error.js";

/** The spellings of Arvados's daemons, so that a site's unit files and cron jobs need only another program name. */

const WITH_VALUE = ["config", "chunk-prefix", "url", "catalog"];

/** What each switch becomes when it is false, and when it is true. */
const SWITCHES = new Map<string, [off: string[], on: string[]]>([
  ["once", [[], ["--once"]]],
  ["dry-run", [[], ["--dry-run"]]],
  ["version", [[], ["--version"]]],
  ["commit-confirmed-fields", [["--no-commit-confirmed-fields"], []]],
  ["commit-pulls", [["--commit-pulls=false"], []]],
  ["commit-trash", [["--commit-trash=false"], []]],
  ["dump", [[], ["--dump"]]],
  ["skip-legacy", [[], []]],
]);

const REFUSED: [flag: RegExp, remedy: string][] = [
  [/^--commit-pulls=false$/, "set Collections.BalancePullLimit to 0, or use --dry-run"],
  [/^--commit-trash=false$/, "set Collections.BalanceTrashLimit to 0, or use --dry-run"],
  [/^--dump$/, "use --once --json"],
  [/^--pprof(?:=|$)/, "leave it out, and profile with `node --cpu-prof`"],
  [/^--legacy-[a-z-]+-config(?:=|$)/, "move those settings into config.yml"],
];

/** Go takes a flag after one dash or two, and a switch with `=true` or `=false`. */
export function respellFlags(args: readonly string[], refuse: (message: string) => never): string[] {
  let isValue = false;
  return args.flatMap((arg) => {
    const [, name, value] = (!isValue && /^--?([a-z][a-z-]+)(?:=(.*))?$/s.exec(arg)) || [];
    isValue = name !== undefined && value === undefined && WITH_VALUE.includes(name);
    if (name === undefined) return [arg];
    const isOn = /^(?:1|t|true)$/i.test(value ?? "true");
    const choices = SWITCHES.get(name);
    if (choices && !isOn && !/^(?:0|f|false)$/i.test(value ?? "")) {
      refuse(`error: -${name} is true or false, not ${quote(value ?? "")}`);
    }
    const respelled = choices?.[isOn ? 1 : 0] ?? [arg.replace(/^--?/, "--")];
    const [, remedy] = REFUSED.find(([flag]) => flag.test(respelled[0] ?? "")) ?? [];
    if (remedy) refuse(`error: ${choices ? arg : `-${name}`} is not supported: ${remedy}`);
    return respelled;
  });
}
