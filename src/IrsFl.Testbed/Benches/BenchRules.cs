using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Benches;

/// <summary>Something that must hold between keys. It names the keys that may be at fault, the likeliest first, with spaces between.</summary>
internal sealed record BenchRule(bool IsBroken, string Problem, string Keys);

internal static class BenchRules
{
    public static IEnumerable<(string Problem, string[] Keys)> Broken(BenchSettings bench, BenchUse use) =>
        BenchUses
            .RulesOf(bench, use)
            .Concat(DeviceRules.Of(bench))
            .Concat(SimulationRules.Of(bench))
            .Concat(MethodRules.Of(bench))
            .Where(rule => rule.IsBroken)
            .Select(rule => (rule.Problem, rule.Keys.Split(' ')));
}
