#include "net/security/password_checker.h"

#include <algorithm>
#include <deque>
#include <map>
#include <optional>
#include <utility>
#include <vector>

#include "engine/base/lifetime.h"
#include "net/security/crypto.h"

namespace spinnaker {
namespace {

constexpr std::string_view kNodeTokenClaim = "spinnaker client port";

// Of different passwords that wait for their hash.
constexpr size_t kMostAttemptsOfAHost = 16;
constexpr size_t kMostAttempts = 1024;
constexpr size_t kMostWaitersOfAnAttempt = 4096;
constexpr size_t kMostRememberedFailures = 1024;

tl::unexpected<Error> WrongPassword() {
  return Fail(Code::kInvalid, "wrong user name or password");
}

class PasswordChecker final : public Authenticator {
 public:
  PasswordChecker(Loop& loop, std::shared_ptr<const Reloadable<Users>> users,
                  std::shared_ptr<const Reloadable<ClusterSecret>> secret)
      : loop_(&loop),
        source_(std::move(users)),
        secret_(std::move(secret)),
        users_(source_->Get()) {}

  void Check(Credentials credentials, std::string_view peer, Done done) override {
    if (credentials.kind == Credentials::Kind::kNone) {
      Answer(std::move(done),
             Fail(Code::kInvalid, "this node needs a user name and a password (--user)"));
    } else if (credentials.kind == Credentials::Kind::kNode) {
      Answer(std::move(done), CheckNode(credentials.secret));
    } else if (!CheckUserName(credentials.user) || !CheckPassword(credentials.secret)) {
      Answer(std::move(done), WrongPassword());
    } else {
      Enqueue(std::move(credentials), std::string(peer.substr(0, peer.rfind(':'))),
              std::move(done));
    }
  }

  [[nodiscard]] bool Refresh() override {
    TakeLatestUsers();
    return std::exchange(changed_, false);
  }

  [[nodiscard]] bool Honours(const Grant& grant) const override {
    const User* user = users_->Find(grant.user);
    return grant.user.empty() ||
           (user != nullptr && user->role == grant.role && user->password.salt == grant.salt);
  }

  [[nodiscard]] Credentials OwnCredentials() const override {
    return {.kind = Credentials::Kind::kNode, .secret = secret_->Get()->Prove(kNodeTokenClaim)};
  }

 private:
  struct Attempt {
    std::string host;
    Credentials credentials;
    std::string digest;  // Of the name and the password, under a key of this object's own.
    std::vector<Done> waiters;
  };

  void Answer(Done done, Result<Grant> result) {
    // The users may change before it is heard, and the sweep that follows would miss this grant.
    loop_->Defer(lifetime_.Bind([this, done = std::move(done), result = std::move(result)] {
      done(result && !Honours(*result) ? WrongPassword() : result);
    }));
  }

  [[nodiscard]] Result<Grant> CheckNode(std::string_view token) const {
    if (!secret_->Get()->Accepts(kNodeTokenClaim, token)) {
      return Fail(Code::kInvalid,
                  "wrong cluster secret; give all nodes the same --cluster-secret-file");
    }
    return Grant{.role = UserRole::kWrite};
  }

  void TakeLatestUsers() {
    if (std::shared_ptr<const Users> latest = source_->Get(); latest != users_) {
      users_ = std::move(latest);
      changed_ = true;
      right_.clear();
      wrong_.clear();
    }
  }

  [[nodiscard]] std::optional<Result<Grant>> Recall(const Attempt& attempt) const {
    const std::string& name = attempt.credentials.user;
    if (const auto found = right_.find(name);
        found != right_.end() && SecretsMatch(found->second, attempt.digest)) {
      const User& user = *users_->Find(name);
      return Grant{user.role, name, user.password.salt};
    }
    if (std::ranges::find(wrong_, attempt.digest) != wrong_.end()) {
      return WrongPassword();
    }
    return std::nullopt;
  }

  void Enqueue(Credentials credentials, std::string host, Done done) {
    TakeLatestUsers();
    std::string digest = HmacSha256(key_, credentials.user + ' ' + credentials.secret);
    const auto same = std::ranges::find_if(queue_, [&](const Attempt& other) {
      return other.host == host && SecretsMatch(other.digest, digest);
    });
    if (same != queue_.end() && same->waiters.size() < kMostWaitersOfAnAttempt) {
      same->waiters.push_back(std::move(done));
      return;
    }
    const auto ahead = static_cast<size_t>(std::ranges::count(queue_, host, &Attempt::host));
    if (same != queue_.end() || ahead >= kMostAttemptsOfAHost || queue_.size() >= kMostAttempts) {
      Answer(std::move(done),
             Fail(Code::kUnavailable, "too many passwords are waiting to be checked; try again"));
      return;
    }
    Attempt attempt{std::move(host), std::move(credentials), std::move(digest)};
    if (std::optional<Result<Grant>> known = Recall(attempt); known && ahead == 0) {
      Answer(std::move(done), *std::move(known));
      return;
    }
    attempt.waiters.push_back(std::move(done));
    queue_.push_back(std::move(attempt));
    if (queue_.size() == 1) {
      Advance();
    }
  }

  // Answers what is known by now, and starts on the first attempt that is not.
  void Advance() {
    while (!queue_.empty()) {
      const std::optional<Result<Grant>> known = Recall(queue_.front());
      if (!known) {
        HashFirst();
        return;
      }
      AnswerFirst(*known);
    }
  }

  void AnswerFirst(const Result<Grant>& result) {
    for (Done& done : queue_.front().waiters) {
      Answer(std::move(done), result);
    }
    queue_.pop_front();
  }

  void HashFirst() {
    const Credentials& credentials = queue_.front().credentials;
    const User* user = users_->Find(credentials.user);
    const auto matches = std::make_shared<Result<bool>>(false);
    loop_->Offload(
        Lane::kQuick,
        [matches, stored = user != nullptr ? user->password : PasswordHash::Decoy(),
         password = credentials.secret] { *matches = stored.Matches(password); },
        lifetime_.Bind([this, matches, asked = users_] {
          if (!*matches) {
            AnswerFirst(Fail(matches->error()));
          } else if (asked == users_) {  // Else it is hashed again.
            Remember(queue_.front(), **matches);
          }
          Advance();
        }));
  }

  void Remember(const Attempt& attempt, bool right) {
    if (right) {
      right_[attempt.credentials.user] = attempt.digest;
      return;
    }
    wrong_.push_back(attempt.digest);
    if (wrong_.size() > kMostRememberedFailures) {
      wrong_.pop_front();
    }
  }

  Loop* loop_;
  std::shared_ptr<const Reloadable<Users>> source_;
  std::shared_ptr<const Reloadable<ClusterSecret>> secret_;
  std::shared_ptr<const Users> users_;
  bool changed_ = false;

  const std::string key_ = UnguessableBytes(32);
  std::map<std::string, std::string> right_;  // Digests, by user.
  std::deque<std::string> wrong_;             // A client that is set up wrongly keeps trying.
  std::deque<Attempt> queue_;                 // The first is being hashed.
  Lifetime lifetime_;
};

}  // namespace

std::unique_ptr<Authenticator> MakePasswordChecker(
    Loop& loop, std::shared_ptr<const Reloadable<Users>> users,
    std::shared_ptr<const Reloadable<ClusterSecret>> secret) {
  return std::make_unique<PasswordChecker>(loop, std::move(users), std::move(secret));
}

}  // namespace spinnaker
