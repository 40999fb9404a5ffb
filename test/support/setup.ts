import { afterAll } from "vitest";
import { removeTempFolders } from "./folders.js";

// Hooks run in reverse order, so this follows each file's own.
afterAll(removeTempFolders);
