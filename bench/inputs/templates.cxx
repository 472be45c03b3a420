// The input of the compiler workload.
#include <algorithm>
#include <functional>
#include <map>
#include <memory>
#include <sstream>
#include <string>
#include <unordered_map>
#include <vector>

template <typename Key> std::string describe(std::vector<Key> keys, const std::function<bool(const Key &)> &wanted) {
    std::stable_sort(keys.begin(), keys.end());
    std::unordered_map<Key, std::shared_ptr<std::map<int, Key>>> groups;
    for (const Key &key : keys) {
        if (wanted(key)) groups.emplace(key, std::make_shared<std::map<int, Key>>()).first->second->emplace(1, key);
    }
    std::ostringstream text;
    for (const auto &[key, group] : groups)
        text << key << group->size();
    return text.str();
}

template std::string describe(std::vector<std::string>, const std::function<bool(const std::string &)> &);
