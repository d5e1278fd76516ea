using NetArchTest.Rules;

namespace IrsFl.Testbed.Tests;

public sealed class ArchitectureTests
{
    private const string Root = "IrsFl.Testbed.";

    private static readonly Dictionary<string, string> MayUse = new()
    {
        ["Aggregation"] = "Calibration Planning Modem Devices Formats Settings",
        ["Calibration"] = "Planning Modem Devices Formats Settings",
        ["Emulation"] = "Drivers Simulation Devices Settings",
        ["Drivers"] = "Devices Formats Settings",
        ["Simulation"] = "Planning Devices Formats Settings",
        ["Planning"] = "",
        ["Modem"] = "",
        ["Learning"] = "",
        ["Devices"] = "",
        ["Formats"] = "",
        ["Settings"] = "",
    };

    public static TheoryData<string> Layers => [.. MayUse.Keys];

    [Theory]
    [MemberData(nameof(Layers))]
    public void Dependencies_point_down_only(string layer) =>
        Assert.Empty(
            Users(
                layer,
                [.. MayUse.Keys.Append("Experiments").Except([layer, .. MayUse[layer].Split(' ')]).Select(other => Root + other)]
            )
        );

    [Theory]
    [InlineData("Aggregation")]
    [InlineData("Calibration")]
    public void The_controller_cannot_read_the_simulation_settings(string layer) =>
        Assert.Empty(Users(layer, Root + "Settings.SimulationSettings", Root + "Settings.BenchSettings"));

    [Theory]
    [InlineData("Planning")]
    [InlineData("Modem")]
    [InlineData("Learning")]
    public void Computation_touches_no_files_or_ports(string layer) => Assert.Empty(Users(layer, "System.IO", "System.Net"));

    [Fact]
    public void The_search_finds_a_dependency_that_exists() => Assert.NotEmpty(Users("Experiments", Root + "Simulation"));

    [Fact]
    public void Every_namespace_has_a_rule() =>
        Assert.Equal(
            MayUse.Keys.Append("Experiments").Order(),
            typeof(Units)
                .Assembly.GetTypes()
                .Select(type => type.Namespace?.Split('.'))
                .OfType<string[]>()
                .Where(parts => parts is ["IrsFl", "Testbed", _, ..])
                .Select(parts => parts[2])
                .Distinct()
                .Order()
        );

    private static IEnumerable<string> Users(string layer, params string[] used) =>
        Types
            .InAssembly(typeof(Units).Assembly)
            .That()
            .ResideInNamespace(Root + layer)
            .And()
            .HaveDependencyOnAny(used)
            .GetTypes()
            .Select(type => type.FullName);
}
