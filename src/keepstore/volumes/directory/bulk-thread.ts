import { serveJobs } from "../../threads/job-thread.js";
import { BULK_JOBS } from "./bulk.js";

serveJobs(BULK_JOBS);
