# Sourced inside fresh user, network, mount and PID namespaces, so that nothing outlives the script.
#
#   here (out, 10.0.1.1) ── router (tbf on `neck`) ── far (10.0.2.1)
set -eu
PATH="$PATH:/usr/sbin:/sbin"
mount -t tmpfs none /run
ip link set lo up
ip netns add router
ip netns add far
far() { ip netns exec far "$@"; }
router() { ip netns exec router "$@"; }

plug_in() {
    ip link add out type veth peer name in netns router
    ip address add 10.0.1.1/24 dev out
    router ip address add 10.0.1.2/24 dev in
    ip link set out up
    router ip link set in up
    ip route add default via 10.0.1.2
}

# A burst of one packet, or both packets of a pair would pass at once.
bottleneck() { router tc qdisc replace dev neck root tbf rate "$1" burst 1514 limit 400000; }

# Waits up to 20 seconds for a command to succeed.
await() {
    for _ in $(seq 400); do "$@" >/dev/null 2>&1 && return; sleep 0.05; done
    echo "never happened: $*" >&2
    return 1
}

plug_in
router ip link add neck type veth peer name in netns far
router ip address add 10.0.2.2/24 dev neck
far ip address add 10.0.2.1/24 dev in
router ip link set neck up
far ip link set in up
far ip route add default via 10.0.2.2
router sh -c 'echo 1 > /proc/sys/net/ipv4/ip_forward'
bottleneck 4mbit
