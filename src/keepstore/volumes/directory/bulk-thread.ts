import { serveJobs } from "../../job-thread.js";
import { BULK_JOBS } from "./bulk.js";

serveJobs(BULK_JOBS);
