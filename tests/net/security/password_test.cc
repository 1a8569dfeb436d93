#include <gtest/gtest.h>

#include <deque>

#include "net/security/crypto.h"
#include "net/security/password_checker.h"
#include "tests/engine/io/real_loop.h"

namespace spinnaker {
namespace {

User CheapUser(UserRole role, std::string_view password) {
  User user{role, {.cost = 10, .salt = UnguessableBytes(16)}};
  user.password.hash = Scrypt(password, user.password.salt, user.password.cost, 32).value();
  return user;
}

Users AnnAndBob() {
  return {{{"ann", CheapUser(UserRole::kRead, "a")}, {"bob", CheapUser(UserRole::kAdmin, "b")}}};
}

TEST(UsersFile, SurvivesItsFormatAndNoDamageToIt) {
  const std::string text = AnnAndBob().Format();
  const Users parsed = Users::Parse(text, "users").value();
  EXPECT_EQ(parsed.Format(), text);
  EXPECT_TRUE(parsed.Find("bob")->password.Matches("b").value());
  EXPECT_FALSE(parsed.Find("bob")->password.Matches("a").value());
  for (size_t at = 0; at < text.size(); ++at) {
    std::string flipped = text;
    flipped[at] ^= 1;
    EXPECT_FALSE(Users::Parse(flipped, "users")) << at;
    EXPECT_FALSE(Users::Parse(text.substr(0, at), "users")) << at;
  }
  EXPECT_NE(Users::Parse("spinnaker-users 2\n", "users").error().message.find("version 2"),
            std::string::npos);
}

TEST(UsersFile, HashThatWouldTakeAllMemoryIsRefused) {
  Users users = AnnAndBob();
  users.by_name["bob"].password.cost = 40;
  EXPECT_NE(Users::Parse(users.Format(), "users").error().message.find("line 3"),
            std::string::npos);
}

class PasswordCheck : public testing::Test {
 protected:
  using Outcome = std::optional<Result<Grant>>;

  const Outcome& Try(const std::string& user, const std::string& password,
                     const std::string& host = "here") {
    Outcome& outcome = outcomes_.emplace_back();
    checker_->Check({Credentials::Kind::kPassword, user, password},
                    host + ":" + std::to_string(outcomes_.size()),
                    [this, &outcome](const Result<Grant>& result) {
                      outcome = result;
                      order_.push_back(&outcome);
                    });
    return outcome;
  }

  Result<Grant> Await(const Outcome& outcome) {
    SPIN_CHECK(Eventually(*loop_, [&] { return outcome.has_value(); }));
    return *outcome;
  }

  std::unique_ptr<UringLoop> loop_ = NewRealLoop();
  std::shared_ptr<Reloadable<Users>> users_ = std::make_shared<Reloadable<Users>>(AnnAndBob());
  std::unique_ptr<Authenticator> checker_ = MakePasswordChecker(
      *loop_, users_, std::make_shared<Reloadable<ClusterSecret>>(ClusterSecret({"secret"})));
  std::deque<Outcome> outcomes_;
  std::vector<const Outcome*> order_;
};

TEST_F(PasswordCheck, OnlyAUsersOwnPasswordLetsItInTheFirstTimeOrLater) {
  for (int round = 0; round < 2; ++round) {
    EXPECT_EQ(Await(Try("ann", "a")).value().role, UserRole::kRead);
    EXPECT_EQ(Await(Try("bob", "b")).value().role, UserRole::kAdmin);
    EXPECT_FALSE(Await(Try("bob", "a")));
    EXPECT_FALSE(Await(Try("bob", "")));
    EXPECT_FALSE(Await(Try("bob", std::string("b\0", 2))));
    EXPECT_FALSE(Await(Try("", "")));
    EXPECT_EQ(Await(Try("eve", "b")).error().message, Await(Try("bob", "c")).error().message);
  }
}

TEST_F(PasswordCheck, PoolOfConnectionsWithOnePasswordIsNotTurnedAway) {
  for (int i = 0; i < 1000; ++i) {
    Try("ann", "a");
  }
  for (const Outcome& outcome : outcomes_) {
    ASSERT_TRUE(Await(outcome));
  }
}

TEST_F(PasswordCheck, GuessesHoldUpTheirOwnHostAndNoOther) {
  ASSERT_TRUE(Await(Try("ann", "a")));
  const Outcome& wrong = Try("ann", "guess");
  const Outcome& right = Try("ann", "a");
  const Outcome& elsewhere = Try("ann", "a", "there");
  EXPECT_TRUE(Await(right));
  EXPECT_EQ(std::vector(order_.begin() + 1, order_.end()),
            (std::vector{&elsewhere, &wrong, &right}));

  for (int i = 0; i < 16; ++i) {
    Try("ann", "guess " + std::to_string(i));
  }
  const Outcome& last_in_line = outcomes_.back();
  const Outcome& past_the_limit = Try("ann", "a");
  EXPECT_TRUE(Await(Try("bob", "b", "there")));
  EXPECT_EQ(Await(past_the_limit).error().code, Code::kUnavailable);
  EXPECT_EQ(Await(last_in_line).error().code, Code::kInvalid);
}

TEST_F(PasswordCheck, ChangedUserLosesItsGrantsEvenThoseUnderWay) {
  const Grant ann = Await(Try("ann", "a")).value();
  const Outcome& under_way = Try("bob", "b");
  Users changed = *users_->Get();
  changed.by_name["bob"] = CheapUser(UserRole::kAdmin, "new");
  users_->Set(changed);
  EXPECT_TRUE(checker_->Refresh());
  EXPECT_FALSE(checker_->Refresh());
  EXPECT_FALSE(Await(under_way));
  EXPECT_TRUE(Await(Try("bob", "new")));
  EXPECT_TRUE(checker_->Honours(ann));

  changed.by_name["ann"].role = UserRole::kWrite;
  users_->Set(changed);
  EXPECT_EQ(Await(Try("ann", "a")).value().role, UserRole::kWrite);
  EXPECT_TRUE(checker_->Refresh());
  EXPECT_FALSE(checker_->Honours(ann));
}

}  // namespace
}  // namespace spinnaker
