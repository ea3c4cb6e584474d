// One connection to a server, which is made again when it is lost.
//
// Threads:   any number may use a Client at once. Calls take effect in the order they were made,
//            unless they are `unordered`.
// Callbacks: run on the thread of the client's Loop, one at a time, in the order of their calls,
//            and never inside call_async. They may use call_async and close. Whatever else would
//            wait for that same thread, and so throws std::logic_error.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <initializer_list>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "client/answers.h"
#include "client/value.h"

namespace bohm::client {

class Connection;

// A thread that sends, receives and runs callbacks for any number of clients.
class Loop;
[[nodiscard]] std::shared_ptr<Loop> make_loop();

// The server's certificate must be for the name or IP address that the client connects to.
struct Tls {
  std::string ca_file;  // The authorities to trust, in PEM. Empty for the system's.
};

struct Options {
  std::string token;  // The secret, for a server that has tokens.
  std::optional<Tls> tls;

  // Lets a cluster's follower serve reads, from a state that may be a little behind.
  bool stale = false;

  std::chrono::milliseconds connect_timeout{5000};  // For each address.

  // How long calls wait for a server once the connection is lost. After that the client has ended
  // for good, so that no call takes effect after a gap. With zero it never reconnects.
  std::chrono::milliseconds reconnect_timeout{10000};

  // A client that knows of another server takes this long without a byte, while a call, describe
  // or status waits, as a lost connection. With zero it waits for ever.
  std::chrono::milliseconds silence_timeout{5000};

  // While this many calls, or calls of this many bytes, lack an outcome, a new call waits.
  std::size_t max_held_calls = 65536;
  std::size_t max_held_bytes = 32U << 20U;

  // Without one, the client starts its own when it first needs it.
  std::shared_ptr<Loop> loop;

  // Runs like a callback, after each run of them: the place to flush what they have buffered.
  std::function<void()> after_callbacks;
};

struct CallOptions {
  // The arguments came from JSON, so the server reads a string as base64 where it needs bytes.
  bool from_json = false;

  // Later calls may take effect before this one, which makes a call by trial run cheaper. Outcomes
  // still come in the order of the calls.
  bool unordered = false;

  // Reads the state just after this transaction. Only for `get` and read-only procedures.
  std::optional<std::uint64_t> at;

  // Unless it is empty, the call takes effect once however often it is sent, and the client sends
  // it again after a lost connection. At most 256 bytes, and unique among a token's clients.
  std::string id;
};

struct DumpOptions {
  std::optional<std::uint64_t> at;  // Reads the state just after this transaction.
};

// An application file, or a Lua file under the name that the application file gives it.
struct File {
  std::string name;
  std::string text;
};

struct ApplyOptions {
  bool dry_run = false;     // Only says what would change.
  bool allow_drop = false;  // Allows changes that lose data.
};

// A view of a call's arguments. They are copied before the call returns.
class Arguments : public std::span<const Value> {
 public:
  // NOLINTBEGIN(google-explicit-constructor)
  Arguments() = default;
  Arguments(std::initializer_list<Value> values) : span(values.begin(), values.size()) {}
  Arguments(std::span<const Value> values) : span(values) {}
  Arguments(const List& values) : span(values) {}
  // NOLINTEND(google-explicit-constructor)
};

// One that captures no more than two pointers costs no allocation.
using Callback = std::function<void(Outcome&&)>;

struct Scale {
  std::uint32_t cc = 0;  // Zero leaves a stage as it is.
  std::uint32_t execution = 0;
  bool automatic = false;  // Lets the server choose. Both counts must then be zero.
};

class Client {
 public:
  // Connects to the first of "HOST:PORT[,HOST:PORT...]" that answers. Throws ConnectionError if
  // none does, and std::invalid_argument if the list is malformed or an option is wrong.
  explicit Client(std::string_view addresses, Options options = {});

  // Waits for every call's outcome. Never destroy a client on the thread of its loop.
  ~Client();

  Client(Client&& other) noexcept;
  Client& operator=(Client&& other) noexcept;

  Outcome call(std::string_view procedure, Arguments arguments = {},
               const CallOptions& options = {});

  // Queues the call, which leaves with whatever else is waiting. `callback` runs exactly once.
  //
  // Waits while the client holds as much as its options allow. A callback cannot wait, so it may
  // go past them by 2^20 calls or 256 MiB. Beyond that it gets an Error, and nothing is queued.
  void call_async(std::string_view procedure, Arguments arguments, Callback callback,
                  const CallOptions& options = {});

  // Returns once every callback has run, those of the calls made by callbacks too. Then throws the
  // first exception that left a callback since the last wait, if any did.
  void wait();

  // Ends the connection now, for good. A call that was sent and not answered is `unknown`.
  void close();

  // These take their turn among the calls. They throw Error if the server says no, and
  // ConnectionError if it is lost. But for the first two, they are sent again only if the server
  // says that it has not begun on them.
  [[nodiscard]] Application describe();
  [[nodiscard]] ServerStatus status();
  ServerStatus scale(const Scale& scale);

  // Replaces the application, at one point in the serial order, or throws and changes nothing.
  // `files` are the application file, then each Lua file that it names.
  Applied apply(std::span<const File> files, const ApplyOptions& options = {});

  // Hands one snapshot of `table` to `take`, piece by piece, and returns after the last. `take`
  // is under the rules for callbacks. If it throws, the rest is skipped and dump throws the same.
  void dump(std::string_view table, const std::function<void(const Rows&)>& take,
            const DumpOptions& options = {});

  // Returns once the server has a checkpoint of every call that was answered before.
  Checkpointed checkpoint();

  // Hands one snapshot of the whole database to `take`, as dump does. End to end, the pieces are a
  // checkpoint file.
  void backup(const std::function<void(std::string_view)>& take);

 private:
  std::unique_ptr<Connection> connection_;
};

}  // namespace bohm::client
