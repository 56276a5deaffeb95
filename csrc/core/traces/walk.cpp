// Weighted 4-cycles by the ranked walk (Chiba and Nishizeki's ordering): the general case of the sum of
// Rojas's H(w,s|z,v) in (16).
//
// The levels of all partitions are ranked together by their filled cells. Each cycle is found as two paths
// source - middle - target, where the target is its highest corner. The paths are then at most the sum over
// edges of the smaller end's filled cells. Walking towards the highest corner, not from it, follows the same
// paths, but most of them end in the few large levels, whose sums stay in the cache.
#include "core/support/vector.hpp"
#include "core/traces/traces.hpp"

namespace vc::detail {
namespace {

using Ends = std::pair<int, int>;  // the partitions of the target and the source

struct Job {
  std::vector<int> middles;
  std::vector<std::pair<size_t, size_t>> pairs;  // indices into `middles`
  std::vector<CycleTraces> sums;                 // [pair]

  size_t pair(int first, int second) {
    const size_t i = place(middles, first), j = place(middles, second);
    return place(pairs, std::pair<size_t, size_t>(std::minmax(i, j)));
  }

  template <class T>
  static size_t place(std::vector<T>& items, const T& item) {
    const size_t at = std::find(items.begin(), items.end(), item) - items.begin();
    if (at == items.size()) items.push_back(item);
    return at;
  }
};

std::map<Ends, Job> plan(const std::vector<Cycle>& cycles) {
  std::map<Ends, Job> jobs;
  for (const Cycle& r : cycles)
    for (size_t k = 0; k < 4; ++k) jobs[{r[k], r[(k + 2) % 4]}].pair(r[(k + 1) % 4], r[(k + 3) % 4]);
  return jobs;
}

// How many levels of the targets' partition rank below a level of another. Ties go by partition.
struct Below {
  const Ranking* targets;
  bool wins_ties;
  u32 count = 0;

  // For levels taken in order of rank.
  u32 operator()(u32 filled) {
    const u32 *begin = targets->filled.begin(), *end = targets->filled.end(), most = filled - !wins_ties;
    if (begin + count != end && begin[count] <= most)
      count = static_cast<u32>(std::upper_bound(begin + count, end, most) - begin);
    return count;
  }
};

// A middle's edges to the targets that outrank it, and one over its records.
struct Row {
  u32 begin, end;
  double inverse;
};

// The paths source - middle - target through one partition of middles.
struct Paths {
  const Table *out, *onward;  // source to middle, and middle to target
  Buffer<Row> rows;
  u32 middles = 0;     // no middle from this rank on leads anywhere
  u32 lowest = kNone;  // the lowest target that it reaches
  u32 floor = kNone;   // the lowest target at which a partner could close its paths

  static constexpr u32 kNone = 0xFFFFFFFF;
};

struct alignas(64) Scratch {
  Buffer<double> sums;  // [target][middle][lane]; all zero between sources
  Buffer<u32> touched;
};

class Walker {
 public:
  Walker(CrossTables& tables, Ends ends, const Job& job)
      : job_(job),
        source_(tables.ranking(tables.partition(ends.second))),
        target_(tables.ranking(tables.partition(ends.first))),
        closed_(ends.first == ends.second),
        below_{&target_, ends.second > ends.first} {
    for (const int id : job.middles) paths_.push_back(paths_through(tables, ends, tables.partition(id)));
    for (const auto& [i, j] : job.pairs) {
      const u32 both = std::max(paths_[i].lowest, paths_[j].lowest);
      paths_[i].floor = std::min(paths_[i].floor, both);
      paths_[j].floor = std::min(paths_[j].floor, both);
    }
  }

  size_t targets() const { return target_.filled.size(); }

  // The sources that some target outranks, cut into runs of about equal filled cells.
  std::vector<u32> cuts() const {
    if (std::all_of(paths_.begin(), paths_.end(),
                    [](const Paths& paths) { return paths.floor == Paths::kNone; }))
      return {0};
    const u32* filled = source_.filled.begin();
    const size_t sources = std::upper_bound(filled, source_.filled.end(), target_.filled.end()[-1]) - filled;
    return cut_sources(sources, kWalkCells, [&](size_t u) { return filled[u]; });
  }

  // With `Single`, the job has one middle, which is the usual case and worth its own code.
  template <bool Single, class L>
  VC_INLINE void run(u32 begin, u32 end, Scratch& scratch, CycleTraces* totals) const {
    Below below = below_;
    const size_t width = Single ? 1 : paths_.size(), pairs = Single ? 1 : job_.pairs.size();
    std::vector<double> found(2 * pairs);
    Two* sums = reinterpret_cast<Two*>(scratch.sums.data());
    for (u32 u = begin; u < end; ++u) {
      const u32 first = closed_ ? u : below(source_.filled[u]);

      // The targets of few paths are listed. After many, it is quicker to scan every target.
      u32* touched = scratch.touched.data();
      const u32* room = touched + (targets() - first) / (Single ? 4 : 1);
      bool many = false;
      for (size_t m = 0; m < width; ++m) {
        const Paths& paths = paths_[m];
        const u32 least = std::max(first, paths.floor);
        if (least >= targets()) continue;
        const Edge* from = paths.out->begin(u);
        if (!many) many = (from = spread<true>(paths, from, u, least, sums + m, width, touched, room));
        if (many) spread<false>(paths, from, u, least, sums + m, width, touched, room);
      }
      if (!many && touched == scratch.touched.data()) continue;

      Two single = {};
      const auto take = [&](u32 t, double share) VC_INLINE_LAMBDA {
        Two* at = sums + t * width;
        const Two weight = {share * target_.inverse[t], share};
        if constexpr (Single) {
          single += *at * *at * weight;
        } else {
          for (size_t k = 0; k < pairs; ++k)
            Lanes<2>::at(&found[2 * k]) += at[job_.pairs[k].first] * at[job_.pairs[k].second] * weight;
        }
        for (size_t m = 0; m < width; ++m) at[m] = Two{};
      };
      // A cycle whose target is its source is found from both of those corners.
      if (closed_) take(u, 0.5);
      if (!many) {
        for (const u32* t = scratch.touched.data(); t != touched; ++t) take(*t, 1);
      } else if (Single) {
        single += scan<L>(scratch.sums.data(), first);
      } else {
        for (u32 t = first; t < targets(); ++t) take(t, 1);
      }
      if constexpr (Single) Lanes<2>::at(found.data()) = single;
      for (size_t k = 0; k < pairs; ++k) {
        totals[k][0] += std::exchange(found[2 * k], 0.0) * source_.inverse[u];
        totals[k][1] += std::exchange(found[2 * k + 1], 0.0);
      }
    }
  }

 private:
  Paths paths_through(CrossTables& tables, Ends ends, const Partition& middle) const {
    const Ranking& ranking = tables.ranking(middle);
    Paths paths{&tables.table(tables.partition(ends.second), middle),
                &tables.table(middle, tables.partition(ends.first)), Buffer<Row>(middle.levels)};
    const Table& onward = *paths.onward;
    Below below{&target_, middle.id > ends.first};
    for (u32 m = 0; m < middle.levels; ++m) {
      const u32 least = below(ranking.filled[m]);
      const Edge* edge = onward.begin(m);
      if (edge->level < least)
        edge = std::partition_point(edge, onward.end(m), [&](const Edge& e) { return e.level < least; });
      paths.rows[m] = {static_cast<u32>(edge - onward.edges.data()), onward.start[m + 1], ranking.inverse[m]};
      if (edge == onward.end(m)) continue;
      paths.middles = m + 1;
      paths.lowest = std::min(paths.lowest, edge->level);
    }
    return paths;
  }

  // An edge's count in both lanes: the edge read as a double, with the level's bits cleared.
  static VC_INLINE Two counts(const Edge* edge) {
    using Bits = u64 __attribute__((vector_size(16)));
    double whole;
    std::memcpy(&whole, edge, 8);
    const u64 mask = __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? ~u64{0} << 32 : 0;
    return mask ? Two(Bits(Two{whole, whole}) & mask) : Two{edge->count(), edge->count()};
  }

  // Adds the paths from source u through one middle to the targets from `least` on. With `Remember`, it
  // also lists their targets, and stops to return the next edge if the list could pass `room`.
  template <bool Remember>
  static VC_INLINE const Edge* spread(const Paths& paths, const Edge* e, u32 u, u32 least, Two* sums,
                                      size_t width, u32*& touched, const u32* room) {
    const Edge *last = paths.out->end(u), *horizon = paths.out->edges.end(),
               *onward = paths.onward->edges.data();
    const Row* rows = paths.rows.data();
    u32* next = touched;
    for (; e != last && e->level < paths.middles; ++e) {
      if (horizon - e > 16) {
        __builtin_prefetch(rows + e[16].level);
        const Row ahead = rows[e[8].level];
        for (const u32 back : {1, 9, 17})
          __builtin_prefetch(onward + ahead.end - std::min(back, std::max(ahead.end - ahead.begin, 1u)));
      }
      const Row row = rows[e->level];
      const Edge *f = onward + row.end, *stop = onward + row.begin;
      if (Remember && f - stop > room - next) {
        touched = next;
        return e;
      }
      const Two weight = counts(e) * Two{1, row.inverse};
      const auto add = [&](const Edge* path) VC_INLINE_LAMBDA {
        const size_t t = path->level;
        if (Remember) *next++ = static_cast<u32>(t);
        sums[t * width] += weight * counts(path);
      };
      for (; f - stop >= 4 && f[-4].level >= least; f -= 4) add(f - 1), add(f - 2), add(f - 3), add(f - 4);
      for (; f != stop && f[-1].level >= least; --f) add(f - 1);
    }
    touched = next;
    return nullptr;
  }

  // The weighted squares of the sums for the targets from t on, which are cleared.
  template <class L>
  VC_INLINE Two scan(double* sums, size_t t) const {
    const size_t n = targets();
    constexpr size_t kTargets = L::width / 2;
    typename L::type totals[4] = {};
    const double* inverse = target_.inverse.data();
    for (; t + 4 * kTargets <= n; t += 4 * kTargets) {
      for (size_t k = 0; k < 4; ++k) {
        typename L::type& at = L::at(sums + 2 * (t + k * kTargets));
        typename L::type weight = {};
        for (size_t j = 0; j < kTargets; ++j)
          weight[2 * j] = inverse[t + k * kTargets + j], weight[2 * j + 1] = 1;
        totals[k] += at * at * weight;
        at = typename L::type{};
      }
    }
    const typename L::type all = totals[0] + totals[1] + totals[2] + totals[3];
    Two total = {};
    for (size_t j = 0; j < kTargets; ++j) total += Two{all[2 * j], all[2 * j + 1]};
    for (; t < n; ++t) {
      Two& at = Lanes<2>::at(sums + 2 * t);
      total += at * at * Two{inverse[t], 1};
      at = Two{};
    }
    return total;
  }

  const Job& job_;
  const Ranking &source_, &target_;
  const bool closed_;
  const Below below_;
  std::vector<Paths> paths_;
};

void run_job(CrossTables& tables, Ends ends, Job& job, std::vector<Scratch>& scratch) {
  const Walker walker(tables, ends, job);
  const std::vector<u32> cuts = walker.cuts();
  const size_t chunks = cuts.size() - 1, pairs = job.pairs.size();
  std::vector<std::vector<CycleTraces>> parts(chunks);
  parallel_for(tables.context(), chunks, [&](size_t chunk, int worker) {
    Scratch& own = scratch[worker];
    const size_t room = 2 * walker.targets() * job.middles.size();
    if (own.sums.size() < room) own.sums = Buffer<double>(room, 0.0);
    own.touched.at_least(walker.targets());
    std::vector<CycleTraces> totals(pairs);
    with_avx2(tables.context().isa, [&](auto lanes) {
      using L = decltype(lanes);
      if (job.middles.size() == 1)
        return walker.run<true, L>(cuts[chunk], cuts[chunk + 1], own, totals.data());
      walker.run<false, L>(cuts[chunk], cuts[chunk + 1], own, totals.data());
    });
    parts[chunk] = std::move(totals);
  });
  job.sums.resize(pairs);
  for (size_t k = 0; k < 2 * pairs; ++k) {
    Extended total = 0;
    for (const auto& part : parts) total += part[k / 2][k % 2];
    job.sums[k / 2][k % 2] = static_cast<double>(total);
  }
}

}  // namespace

double walk_steps(CrossTables& tables, const std::vector<Cycle>& cycles) {
  double steps = 0;
  for (const auto& [ends, job] : plan(cycles)) {
    const Partition &top = tables.partition(ends.first), &opposite = tables.partition(ends.second);
    double paths = 0;
    for (const int id : job.middles) {
      const Partition& middle = tables.partition(id);
      const u32* onward = tables.degrees(middle, opposite);
      // On average half of a middle's row ranks below the highest corner.
      paths += tables.sampled(top, middle, [&](size_t u, size_t m) {
        const bool lower = std::pair(middle.filled[m], middle.id) < std::pair(top.filled[u], top.id);
        return lower ? 8 + 0.5 * onward[m] : 0;
      });
    }
    // Each further pair of middles is multiplied at every target that a source reaches.
    const double ends_met = 0.5 * static_cast<double>(top.levels) * static_cast<double>(opposite.levels);
    steps += paths + 0.2 * std::min(paths, ends_met) * static_cast<double>(job.pairs.size() - 1);
  }
  return steps;
}

std::vector<CycleTraces> walk(CrossTables& tables, const std::vector<Cycle>& cycles) {
  std::map<Ends, Job> jobs = plan(cycles);
  std::vector<Scratch> scratch(tables.context().threads);
  for (auto& [ends, job] : jobs) run_job(tables, ends, job, scratch);
  std::vector<CycleTraces> result;
  for (const Cycle& r : cycles) {
    CycleTraces& traces = result.emplace_back();
    for (size_t k = 0; k < 4; ++k) {
      Job& job = jobs[{r[k], r[(k + 2) % 4]}];
      const CycleTraces& sums = job.sums[job.pair(r[(k + 1) % 4], r[(k + 3) % 4])];
      traces[k % 2] += sums[0];
      traces[1 - k % 2] += sums[1];
    }
  }
  return result;
}

}  // namespace vc::detail
