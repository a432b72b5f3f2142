// CPU time in µs.

import { readFileSync } from "node:fs";

export function processMicros() {
  const { user, system } = process.cpuUsage();
  return user + system;
}

export function threadMicros() {
  // Asking for the process's time also brings the kernel's count for this thread up to date.
  processMicros();
  if (!process.threadCpuUsage)
    return Number(readFileSync("/proc/thread-self/schedstat", "utf8").split(" ")[0]) / 1000;
  const { user, system } = process.threadCpuUsage();
  return user + system;
}
