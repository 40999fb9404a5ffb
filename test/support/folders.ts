import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const releases: (() => unknown)[] = [];

/** For a module that test files share: it is loaded once, so an `afterAll` of its own would follow only the first. */
export function afterFile(release: () => unknown): void {
  releases.unshift(release);
}

/** An empty folder that is removed after the test file's last test. */
export function tempFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), "keepsweep-test-"));
  afterFile(() => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }));
  return folder;
}

export async function endFile(): Promise<void> {
  for (const release of releases.splice(0)) await release();
}
