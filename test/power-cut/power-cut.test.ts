import { beforeAll, describe, expect, it } from "vitest";
import { recordLife } from "./campaign.js";

const CUTS = Number(process.env.POWER_CUTS ?? 8);
const FIRST_SEED = Number(process.env.POWER_CUT_SEED ?? 1);
const CUTS_PER_LIFE = 125;

let recording: ReturnType<typeof recordLife> | undefined;
const firstLife = () => (recording ??= recordLife(FIRST_SEED));

it(`nothing acknowledged is lost in ${CUTS} power cuts (invariant 5)`, {
  timeout: 300_000 + CUTS * 30_000,
}, async () => {
  const problems: string[] = [];
  for (let [seed, done] = [FIRST_SEED, 0]; done < CUTS; seed++) {
    const life = await (seed === FIRST_SEED ? firstLife() : recordLife(seed));
    const paths = life.history.changes.map(({ path }) => path).join("\n");
    expect(paths, "the workload trashed a replica").toMatch(/\.trash\./);
    for (const end = Math.min(CUTS, done + CUTS_PER_LIFE); done < end; done++) {
      const found = await life.problemsAfter(life.randomCut());
      if (process.env.POWER_CUTS && (found.length > 0 || done + 1 === end)) {
        process.stdout.write(`Cut ${done + 1}, seed ${seed}: ${found[0] ?? "nothing was lost"}\n`);
      }
      problems.push(...found.slice(0, 1));
    }
  }
  expect(problems).toEqual([]);
});

it("a power cut loses blocks and collections with Fsync: false", async () => {
  const life = await recordLife(FIRST_SEED, { fsync: false });
  const moment = life.history.lines.findLast(({ text }) => text.includes('"saved","name":"a"')).madeAt;
  const problems = [
    ...(await life.problemsAfter({ moment, entryLoss: 0, dataLoss: 1 })),
    ...(await life.problemsAfter({ moment, entryLoss: 1, dataLoss: 0 })),
  ].join("\n");
  for (const kind of ["partial block", "lost block", "lost collection"]) expect(problems).toContain(kind);
});

describe("the harshest cuts lose nothing", () => {
  let life: Awaited<ReturnType<typeof recordLife>>;
  beforeAll(async () => {
    life = await firstLife();
  });
  const changes = (path: RegExp) => life.history.changes.filter((change) => path.test(change.path));
  const isNew = ({ effect }) => effect.kind === "entries" && effect.names[0][1];
  const savedAfter = (moment: number) =>
    life.history.lines.find(({ madeAt, text }) => madeAt > moment && text.includes('"saved"')).madeAt;
  const harshest = async (moment: number) => [
    ...(await life.problemsAfter({ moment, entryLoss: 1, dataLoss: 1 })),
    ...(await life.problemsAfter({ moment, entryLoss: 0, dataLoss: 1 })),
  ];

  it("after the first save", async () => expect(await harshest(savedAfter(0))).toEqual([]));

  it("after Level has begun a new log", async () => {
    const { madeAt } = changes(/catalog\/level\/\d+\.log$/).findLast(isNew);
    expect(await harshest(savedAfter(madeAt))).toEqual([]);
  });

  it("while Level is being made", async () => {
    const [{ madeAt }] = changes(/catalog\/level\/CURRENT$/);
    expect(await harshest(madeAt)).toEqual([]);
  });

  it("while Level reopens", async () => {
    const { madeAt } = changes(/catalog\/level\/MANIFEST-\d+$/).findLast(
      (change) => change.effect.kind === "entries" && !isNew(change),
    );
    const loses = ({ path }) => path.endsWith("CURRENT");
    expect(await life.problemsAfter({ moment: madeAt, entryLoss: 0, dataLoss: 0, loses })).toEqual([]);
  });
});
