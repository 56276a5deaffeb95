// Extended precision, and the count of cores.
#include <filesystem>
#include <fstream>
#include <random>

#include "core/support/cores.hpp"
#include "core/support/extended.hpp"
#include "tests/check.hpp"

namespace vc::test {
namespace {

using namespace detail;
__extension__ using Whole = __int128;

Whole whole(Extended x) { return static_cast<Whole>(x.high) + static_cast<Whole>(x.low); }

TEST(extended_arithmetic_agrees_with_128_bit_integers) {
  std::mt19937_64 random(1);
  const auto draw = [&] { return static_cast<std::int64_t>(random() >> 11) - (std::int64_t{1} << 52); };
  for (int trial = 0; trial < 10'000; ++trial) {
    const std::int64_t a = draw(), b = draw(), c = draw();
    const Extended product = Extended(static_cast<double>(a)) * static_cast<double>(b);
    CHECK(whole(product) == Whole{a} * b);
    CHECK(whole(product + static_cast<double>(c)) == Whole{a} * b + c);
    const Extended quotient = (product + 1.0) / static_cast<double>(b);
    CHECK(std::abs((quotient - static_cast<double>(a)).high - 1.0 / b) <= 0x1p-102 * std::abs(quotient.high));
  }
}

// What cgroup_cores finds among these files.
int cores_among(const std::vector<std::pair<std::string, std::string>>& files) {
  namespace fs = std::filesystem;
  const fs::path root = fs::temp_directory_path() / ("vc-" + std::to_string(std::random_device()()));
  for (const auto& [name, text] : files) {
    fs::create_directories((root / name).parent_path());
    std::ofstream(root / name, std::ios::binary) << text << '\n';
  }
  const int cores = cgroup_cores(root.string());
  fs::remove_all(root);
  return cores;
}

TEST(the_tightest_quota_of_version_2_counts) {
  const auto with = [](const char* outer, const char* inner) {
    return cores_among(
        {{"proc/self/mountinfo", "35 24 0:30 / /sys/fs/cgroup rw shared:9 - cgroup2 cgroup2 rw"},
         {"proc/self/cgroup", "0::/pod/job"},
         {"sys/fs/cgroup/pod/cpu.max", outer},
         {"sys/fs/cgroup/pod/job/cpu.max", inner}});
  };
  CHECK(with("max 100000", "max 100000") == 0);
  CHECK(with("max 100000", "250000 100000") == 3);
  CHECK(with("200000 100000", "800000 100000") == 2);
  CHECK(with("nonsense", "5000 100000") == 1);
}

TEST(a_container_of_version_1_mounts_its_own_group) {
  const auto with = [](const char* quota) {
    return cores_among(
        {{"proc/self/mountinfo",
          "40 30 0:31 /docker/7f /sys/fs/cgroup/cpuset ro - cgroup cgroup rw,cpuset\n"
          "41 30 0:32 /docker/7f /sys/fs/cgroup/cpu,cpuacct ro - cgroup cgroup rw,cpu,cpuacct"},
         {"proc/self/cgroup", "5:cpuset:/docker/7f\n4:cpu,cpuacct:/docker/7f\n0::/"},
         {"sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us", quota},
         {"sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us", "50000"}});
  };
  CHECK(with("200000") == 4);
  CHECK(with("-1") == 0);
  CHECK(cores_among({{"other", ""}}) == 0);
  CHECK(usable_cores() >= 1);
}

}  // namespace
}  // namespace vc::test
