// What a benchmark found.
#pragma once

#include <string>
#include <utility>
#include <vector>

namespace bohm::bench {

struct Report {
  struct Series {
    std::string name;
    std::vector<double> values;
  };

  std::vector<std::pair<std::string, double>> figures;
  std::vector<Series> series;

  // The final rows were read back, and agree with what was committed.
  bool verified = false;

  void add(std::string name, double value) { figures.emplace_back(std::move(name), value); }
};

}  // namespace bohm::bench
