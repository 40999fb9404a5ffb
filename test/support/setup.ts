import { afterAll } from "vitest";
import { endFile } from "./folders.js";

// Hooks run in reverse order, so this follows each file's own.
afterAll(endFile);
