using NetArchTest.Rules;

namespace IrsFl.Testbed.Tests;

public sealed class ArchitectureTests
{
    private const string Root = "IrsFl.Testbed.";
    private const string Foundations = "Planning Modem Learning Devices Formats Datasets Settings";
    private const string Controller = "Calibration Link Signalling Planning Modem Devices Formats Settings";
    private const string Round = "Aggregation Schemes Server Nodes";

    // A layer is a folder. The controller (Aggregation down to Link) may use neither the simulator nor a driver.
    private static readonly Dictionary<string, string> MayUse = new()
    {
        ["Sweeps"] = $"Runs Benches {Round} {Controller} {Foundations}",
        ["Federation"] = $"Network Runs Benches {Round} Drivers {Controller} {Foundations}",
        ["Network"] = "Nodes Signalling Modem Devices Formats",
        ["Runs"] = $"Diagnostics Benches {Round} Simulation {Controller} {Foundations}",
        ["Diagnostics"] = $"Benches {Round} Drivers Simulation {Controller} {Foundations}",
        ["Benches"] = $"{Round} Emulation Drivers Simulation {Controller} {Foundations}",
        ["Aggregation"] = $"Nodes Server Schemes {Controller}",
        ["Server"] = $"Schemes {Controller}",
        ["Nodes"] = "Signalling Modem Devices Settings",
        ["Schemes"] = "Planning Settings",
        ["Signalling"] = "Modem Devices",
        ["Calibration"] = Controller,
        ["Link"] = "Signalling Modem Devices Settings",
        ["Emulation"] = "Drivers Simulation Devices Settings",
        ["Drivers"] = "Devices Formats Settings",
        ["Simulation"] = "Planning Devices Formats Settings",
        ["Planning"] = "",
        ["Modem"] = "",
        ["Learning"] = "",
        ["Datasets"] = "Learning Formats",
        ["Settings"] = "Formats",
        ["Devices"] = "",
        ["Formats"] = "",
    };

    private static readonly string[] TypeNames =
    [
        .. typeof(Units).Assembly.GetTypes().Where(type => !type.IsNested).Select(type => type.FullName!),
    ];

    public static TheoryData<string> Layers => [.. MayUse.Keys];

    [Theory]
    [MemberData(nameof(Layers))]
    public void Dependencies_point_down_only(string layer) =>
        Assert.Empty(Users(layer, TypesOf([.. MayUse.Keys.Except([layer, .. MayUse[layer].Split(' ')])])));

    [Theory]
    [InlineData("Aggregation")]
    [InlineData("Server")]
    [InlineData("Schemes")]
    [InlineData("Calibration")]
    [InlineData("Link")]
    [InlineData("Nodes")]
    [InlineData("Network")]
    public void The_controller_cannot_read_the_simulation_settings(string layer) =>
        Assert.Empty(Users(layer, Root + "Settings.SimulationSettings", Root + "Settings.BenchSettings"));

    [Theory]
    [InlineData("Planning")]
    [InlineData("Modem")]
    [InlineData("Learning")]
    public void Computation_touches_no_files_or_ports(string layer) => Assert.Empty(Users(layer, "System.IO", "System.Net"));

    [Theory]
    [InlineData("Benches", "Simulation")]
    [InlineData("Aggregation", "Nodes")]
    [InlineData("Nodes", "Signalling")]
    public void The_search_finds_a_dependency_that_exists(string layer, string used) =>
        Assert.NotEmpty(Users(layer, TypesOf(used)));

    [Fact]
    public void Every_namespace_has_a_rule() =>
        Assert.Equal(MayUse.Keys.Order(), TypeNames.Select(LayerOf).OfType<string>().Distinct().Order());

    private static string? LayerOf(string typeName) =>
        typeName.Split('.') switch
        {
            // The public types of Benches keep the namespace in which they were released.
            ["IrsFl", "Testbed", "Experiments", _, ..] => "Benches",
            ["IrsFl", "Testbed", "Aggregation", var part, _, ..] => part,
            ["IrsFl", "Testbed", var folder, _, ..] => folder,
            _ => null,
        };

    private static string[] TypesOf(params string[] layers) => [.. TypeNames.Where(name => layers.Contains(LayerOf(name)))];

    private static IEnumerable<string> Users(string layer, params string[] used) =>
        Types
            .InAssembly(typeof(Units).Assembly)
            .That()
            .ResideInNamespace(Root + NamespaceOf(layer))
            .Or()
            .ResideInNamespace(Root + layer)
            .Should()
            .NotHaveDependencyOnAny(used)
            .GetResult()
            .FailingTypes.Select(type => type.FullName)
            .Where(name => LayerOf(name) == layer);

    private static string NamespaceOf(string layer) => layer == "Benches" ? "Experiments" : $"Aggregation.{layer}";
}
