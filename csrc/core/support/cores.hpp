// How many threads the process can keep busy.
#pragma once

#include <string>

namespace vc::detail {

// The cores in the calling thread's CPU affinity, or fewer if a container's quota allows less. At least one.
// The quota is read once.
int usable_cores();

// The tightest CPU quota on this process's control groups (v1 or v2) and their ancestors, in cores and
// rounded up, or 0 if there is none. `root` is put before every path, so that tests can lay out their own.
int cgroup_cores(const std::string& root = "");

}  // namespace vc::detail
