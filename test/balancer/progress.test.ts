import { expect, it } from "vitest";
import { describeProgress } from "../../cmd/cli/pass.js";
import { Progress } from "../../src/balancer/progress.js";

it("shows a pass's phase, progress and time left, going by the last pass", async () => {
  let nowMs = 0;
  const progress = new Progress({ now: () => nowMs }, false);
  const lines = [describeProgress(progress.snapshot())];
  const statistics = { total: { replicas: 2000 }, reference_count: 1000 };
  progress.last = { statistics, seconds: { gather: 40, plan: 40, commit: 20 } };
  for (const [phase, records] of Object.entries({ gather: 1500, plan: 1500, commit: 0 })) {
    await progress.phase(phase, async () => {
      progress.records = () => records;
      nowMs += 500 * progress.last.seconds[phase];
      lines.push(describeProgress(progress.snapshot()));
      nowMs += 500 * progress.last.seconds[phase];
    });
  }
  expect(lines).toEqual([
    "survey",
    "gather: 1,500 records, 20%, about 1m20s left",
    "plan: 1,500 records, 60%, about 40s left",
    expect.stringMatching(/^commit: (89|90)%, about 10s left$/),
  ]);
});
