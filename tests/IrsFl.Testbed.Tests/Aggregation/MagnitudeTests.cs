using System.Numerics;
using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Runs;
using Complex32 = MathNet.Numerics.Complex32;

namespace IrsFl.Testbed.Tests.Aggregation;

/// <summary>Gradients and cells that are very small, very large or very uneven.</summary>
public sealed class MagnitudeTests : IDisposable
{
    private static readonly double[][] Gradients = Lab.Gradients(3, 1000);
    private static readonly string[] Small =
    [
        "nodes.count=3",
        "irs.rows=2",
        "irs.columns=4",
        "simulation.receiver_antenna_gain_db=30",
    ];
    private readonly TempFolder _folder = new();

    public void Dispose() => _folder.Dispose();

    [Theory]
    [InlineData("lab")]
    [InlineData("paper")]
    public void Gradients_of_any_size_arrive_with_a_true_NMSE(string name)
    {
        using (var bench = Open(name))
        {
            foreach (var size in new[] { 1e99, 1, 1e-99, 1e-101, 1e-155, 1e-161, 1e-170, 1e-300, 1e-312 })
            {
                var result = bench.Aggregate([.. Gradients.Select(gradient => Times(gradient, size))], cancellation: Lab.Cancel);
                var nmseDb = Lab.NmseDb([.. result.Mean.Select(entry => entry / size)], Lab.Mean(Gradients, result.Shares));
                Assert.InRange(nmseDb, -60, -15);
                Assert.Equal(nmseDb, result.NmseDb, 0.01);
                Assert.Empty(result.Recoveries);
            }
        }

        Assert.All(name == "lab" ? Replay.Rounds(_folder["run"]) : [], round => Assert.True(round.Matches));
    }

    [Theory]
    [InlineData("together")]
    [InlineData("turns")]
    public void A_node_far_below_the_others_is_no_fault(string access)
    {
        using var bench = Open("lab", $"aggregation.access={access}");
        foreach (var size in new[] { 1e-20, 1e-80, 1e-149, 1e-151, 1e-161, 1e-200, 1e-320 })
        {
            AggregationResult[] results =
            [
                bench.Aggregate([Gradients[0], Times(Gradients[1], size), Gradients[2]], cancellation: Lab.Cancel),
                bench.Aggregate(Gradients, shares: [0.5, size, 0.5], cancellation: Lab.Cancel),
            ];
            Assert.All(results, result => Assert.InRange(result.NmseDb, -60, -15));
            Assert.All(results, result => Assert.Empty(result.Recoveries));
        }
    }

    [Fact]
    public void No_burst_of_a_call_passes_the_power_limit_and_the_sum_keeps_its_scale()
    {
        const int BurstSymbols = 100;
        var bursts = new List<Complex32[]>();
        var tampering = new Tampering();
        using var lab = new Lab(tampering, [.. Small, $"aggregation.max_burst_symbols={BurstSymbols}"]);
        var sender = lab.Uplink.Cells;
        var (width, pattern, random) = (lab.Grid.SubcarrierCount, new byte[8], new SeededRandom(1, "test cells"));
        var h = sender.Sound(pattern, Lab.Cancel);

        // All of node 0's energy lies in the first of three bursts.
        var cells = new Complex[3, 3 * BurstSymbols, width];
        Complex Loud(int _) => Math.Sqrt(3) * Units.Phasor(random.NextUniform(0, Math.Tau));
        Complex[] loud = [.. Enumerable.Range(0, BurstSymbols * width).Select(Loud)];
        loud.CopyTo(RowMajor.Entries(cells));
        CellUplink.Check(cells, 3, width);
        tampering.OnSend = (_, startTicks, samples) =>
        {
            bursts.Add([.. samples]);
            return startTicks;
        };
        var received = RowMajor.Entries(sender.Send(cells, pattern, Lab.Cancel).Sum)[..loud.Length].ToArray();

        var highestPower = bursts.Max(samples => samples.Average(sample => sample.MagnitudeSquared));
        Assert.InRange(highestPower / Math.Pow(lab.Uplink.Control.Link.NominalAmplitude, 2), 0.5, 1);
        Complex[] expected = [.. loud.Select((cell, index) => cell * h[index % width])];
        Assert.Equal(1, Units.InnerProduct(received, expected).Magnitude / Units.Energy(expected), 0.1);
    }

    private static double[] Times(double[] gradient, double factor) => [.. gradient.Select(entry => entry * factor)];

    private BenchSession Open(string name, params string[] settings) =>
        BenchSession.Open(
            name,
            new()
            {
                Overrides = name == "lab" ? [.. Small, .. settings] : ["nodes.count=3", "simulation.snr_db=120"],
                RunFolder = _folder["run"],
                Record = name == "lab",
            },
            Lab.Cancel
        );
}
