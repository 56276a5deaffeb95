#include "core/support/cores.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstdio>
#include <memory>
#include <thread>
#include <vector>

#if defined(__linux__)
#include <sched.h>
#elif defined(_WIN32)
#define WIN32_LEAN_AND_MEAN
#include <windows.h>
#endif

namespace vc::detail {
namespace {

int affinity_cores() {
#if defined(__linux__)
  cpu_set_t sets[8];  // for up to 8,192 cores
  if (sched_getaffinity(0, sizeof sets, sets) == 0) return CPU_COUNT_S(sizeof sets, sets);
#elif defined(_WIN32)
  DWORD_PTR own, all;
  if (GetProcessAffinityMask(GetCurrentProcess(), &own, &all) && own != all) return __builtin_popcountll(own);
#endif
  return static_cast<int>(std::thread::hardware_concurrency());
}

// Empty if the file cannot be read.
std::string contents(const std::string& path) {
  const auto close = [](std::FILE* file) { std::fclose(file); };
  const std::unique_ptr<std::FILE, decltype(close)> file(std::fopen(path.c_str(), "r"), close);
  std::string text;
  char block[4096];
  while (const size_t size = file ? std::fread(block, 1, sizeof block, file.get()) : 0)
    text.append(block, size);
  return text;
}

std::vector<std::string> split_at(const std::string& text, char separator) {
  std::vector<std::string> parts;
  for (size_t begin = 0, end; begin < text.size(); begin = end + 1) {
    end = std::min(text.find(separator, begin), text.size());
    parts.push_back(text.substr(begin, end - begin));
  }
  return parts;
}

bool lists_cpu(const std::string& controllers) {
  return ("," + controllers + ",").find(",cpu,") != std::string::npos;
}

// The process's group, from lines of the form number:controllers:group. Version 2 lists no controllers.
std::string own_group(const std::string& root, bool v2) {
  for (const std::string& line : split_at(contents(root + "/proc/self/cgroup"), '\n')) {
    const size_t first = line.find(':') + 1, second = line.find(':', first);
    if (second != std::string::npos && (v2 ? first == second : lists_cpu(line.substr(first, second - first))))
      return line.substr(second + 1);
  }
  return "";
}

// One group's time in each period over that period. No limit is written "max" in version 2, and -1 in 1.
double quota(const std::string& folder, bool v2) {
  const std::string text =
      v2 ? contents(folder + "/cpu.max")
         : contents(folder + "/cpu.cfs_quota_us") + contents(folder + "/cpu.cfs_period_us");
  double time, period;
  const bool limited = std::sscanf(text.c_str(), "%lf %lf", &time, &period) == 2 && time > 0 && period > 0;
  return limited ? time / period : HUGE_VAL;
}

}  // namespace

int cgroup_cores(const std::string& root) {
  double least = HUGE_VAL;
  for (const std::string& line : split_at(contents(root + "/proc/self/mountinfo"), '\n')) {
    // Field 3 is the group that is mounted and 4 is where. The line ends with the type, source and options.
    const std::vector<std::string> fields = split_at(line, ' ');
    if (fields.size() < 10) continue;
    const std::string &mounted = fields[3], &type = fields[fields.size() - 3];
    const bool v2 = type == "cgroup2";
    if (!v2 && !(type == "cgroup" && lists_cpu(fields.back()))) continue;
    // A container often mounts its own group alone, while /proc still gives the path from the host's root.
    std::string below = own_group(root, v2);
    if (mounted != "/") below = below.rfind(mounted, 0) == 0 ? below.substr(mounted.size()) : "";
    while (true) {
      least = std::min(least, quota(root + fields[4] + below, v2));
      if (below.find('/') == std::string::npos) break;
      below.erase(below.rfind('/'));
    }
  }
  return least < 1e6 ? static_cast<int>(std::ceil(least)) : 0;
}

int usable_cores() {
  int cores = affinity_cores();
#if defined(__linux__)
  // An initialised static would take a lock, which a fork could leave held.
  static std::atomic<int> allowed{-1};
  if (allowed < 0) allowed = cgroup_cores();
  if (allowed > 0) cores = std::min<int>(cores, allowed);
#endif
  return std::max(cores, 1);
}

}  // namespace vc::detail
