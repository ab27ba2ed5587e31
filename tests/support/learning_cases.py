"""Playing the Gymnasium environment, with observations by name."""

from small_cases import prices


def named(env, observation):
    return dict(zip(env.observation_names, observation.tolist(), strict=True))


def play(env, policy, **reset):
    """The observations before each step, the rewards and the infos. A list gives the actions."""
    observation, _ = env.reset(**reset)
    seen, rewards, infos, ended = [], [], [], False
    while not ended:
        seen.append(named(env, observation))
        action = policy(observation) if callable(policy) else policy[len(rewards)]
        observation, reward, ended, _, info = env.step(action)
        rewards.append(reward)
        infos.append(info)
    return seen, rewards, infos


def by_rule(env):
    """The policy that does what the devices' rules and self-consumption would."""

    def policy(observation):
        seen, actions = named(env, observation), []
        for name in env.action_names:
            if name.endswith("battery"):
                who = name.removesuffix("battery")
                own = [v for k, v in seen.items() if k.startswith(who) and k.endswith(".rule_kw")]
                actions.append(-(seen[f"{who}net_kw"] + sum(own)) / seen[f"{who}power_kw"])
            else:
                actions.append(seen[f"{name}.rule_kw"] / (seen[f"{name}.power_kw"] or 1))
        return actions

    return policy


def tariff(*values, **keys):
    return {"tariff": {"import_price": prices(values), "export_price": 0} | keys}


def tank(**keys):
    return {"capacity_kwh": 10, "loss_w_per_k": 0, "power_kw": 2, "demand": 1} | keys
