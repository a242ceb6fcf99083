import { guarantee, reject } from "./schedbox/kernel.js";
import { setKey } from "./schedbox/keys.js";
import { Scheduler } from "./schedbox/scheduler.js";

const KEYS = [undefined, 2 ** 53 + 2, 2.5, [2, 7], -4, [2, -1.5], 2, 0, 2 ** 53, 9];

export default class Keys extends Scheduler {
  jobKey(now, job) {
    if (job.id === 7) reject(7);
    if (job.id === 9) {
      setKey(4, 3);
      setKey(7, 0);
      guarantee(9);
    }
    return KEYS[job.id];
  }

  taskEnd(now, jobId) {
    console.log(`end ${jobId}`);
  }
}
