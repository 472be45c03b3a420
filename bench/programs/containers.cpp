/* A search service in ordinary C++. Two threads parse documents, index them, and pass the indexes on to a third, which
 * keeps the newest and answers queries from them. */
#include <algorithm>
#include <condition_variable>
#include <cstdio>
#include <deque>
#include <map>
#include <memory>
#include <mutex>
#include <sstream>
#include <string>
#include <thread>
#include <unordered_map>
#include <vector>

#include "support/random.h"

namespace {

constexpr size_t INDEXERS = 2;
constexpr size_t BATCHES = 40;
constexpr size_t DOCUMENTS_IN_BATCH = 40;
constexpr size_t INDEXES_KEPT = 24;

struct Document {
    std::string text;
    std::map<std::string, size_t> counts;
};

using Index = std::unordered_map<std::string, std::vector<std::shared_ptr<const Document>>>;

/* Holds one index at most, so that how far the indexers run ahead does not decide the peak. */
class Mailbox {
  public:
    void put(Index index) {
        std::unique_lock guard(mutex);
        changed.wait(guard, [this] { return waiting.empty(); });
        waiting.push_back(std::move(index));
        changed.notify_all();
    }

    Index take() {
        std::unique_lock guard(mutex);
        changed.wait(guard, [this] { return !waiting.empty(); });
        Index index = std::move(waiting.front());
        waiting.pop_front();
        changed.notify_all();
        return index;
    }

  private:
    std::mutex mutex;
    std::condition_variable changed;
    std::deque<Index> waiting;
};

/* A few terms are common, and most are rare. Some fit inside a std::string, and some do not. */
std::string random_term(uint64_t *random) {
    size_t rank = random_below(random, size_t{2} << random_below(random, 16));
    return std::string(1 + rank % 29, static_cast<char>('a' + rank % 26)) + std::to_string(rank);
}

std::shared_ptr<const Document> receive_document(uint64_t *random) {
    auto document = std::make_shared<Document>();
    for (size_t left = random_between(random, 20, 300); left > 0; left--)
        document->text += random_term(random) + " ";
    std::istringstream words(document->text);
    for (std::string word; words >> word;)
        document->counts[word]++;
    return document;
}

void make_indexes(uint64_t random, Mailbox *mailbox) {
    for (size_t batch = 0; batch < BATCHES; batch++) {
        Index index;
        for (size_t count = 0; count < DOCUMENTS_IN_BATCH; count++) {
            auto document = receive_document(&random);
            for (const auto &entry : document->counts)
                index[entry.first].push_back(document);
        }
        mailbox->put(std::move(index));
    }
}

size_t answer(const std::deque<Index> &indexes, const std::string &term) {
    std::vector<std::pair<size_t, std::string>> hits;
    for (const Index &index : indexes) {
        auto found = index.find(term);
        if (found == index.end()) continue;
        for (const auto &document : found->second)
            hits.emplace_back(document->counts.at(term), document->text.substr(0, 80));
    }
    std::sort(hits.begin(), hits.end());
    return hits.empty() ? 0 : hits.size() + hits.back().first;
}

} // namespace

int main() {
    Mailbox mailboxes[INDEXERS];
    std::vector<std::thread> indexers;
    for (size_t number = 0; number < INDEXERS; number++)
        indexers.emplace_back(make_indexes, number + 1, &mailboxes[number]);
    std::deque<Index> indexes;
    uint64_t random = 0;
    size_t checksum = 0;
    for (size_t batch = 0; batch < INDEXERS * BATCHES; batch++) {
        indexes.push_back(mailboxes[batch % INDEXERS].take());
        if (indexes.size() > INDEXES_KEPT) indexes.pop_front();
        for (size_t query = 0; query < 10; query++)
            checksum += answer(indexes, random_term(&random));
    }
    for (std::thread &indexer : indexers)
        indexer.join();
    std::printf("%zu\n", checksum);
}
