using System.Numerics;
using IrsFl.Testbed.Aggregation.Schemes;
using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Planning;
using IrsFl.Testbed.Runs;

namespace IrsFl.Testbed.Tests.Aggregation;

public sealed class SessionTests : IDisposable
{
    private const int Nodes = 3;
    private const int Width = 48;
    private static readonly byte[] Stripes = [.. Enumerable.Range(0, 32).Select(element => (byte)(element % 2))];
    private readonly TempFolder _folder = new();

    public void Dispose() => _folder.Dispose();

    [Theory]
    [InlineData("lab", 1, "simulation.impairments=false")]
    [InlineData("lab", 2, "simulation.impairments=false", "nodes.transmitters=2")]
    [InlineData("lab", 11, "simulation.impairments=false", "aggregation.added_noise_db=10")]
    public void The_sum_is_that_of_the_sounded_channels_with_each_burst_s_noise(string name, double noises, params string[] settings)
    {
        using var bench = Open(name, [.. settings, "calibration.pilot_symbols=2048", "aggregation.max_burst_symbols=150"]);
        bench.SetPattern(Stripes, Lab.Cancel);
        var h = bench.Sound(Lab.Cancel);
        var cells = Cells(200, amplitude: 0.1);
        var received = bench.Transmit(cells, Lab.Cancel).Sum;
        Assert.Equal(Units.ToDb(noises), Units.ToDb(ErrorPower(received, h, cells, null) / bench.NoisePower), 1.0);
    }

    [Theory]
    [InlineData("free")]
    [InlineData("plutos")]
    public void On_free_radios_the_sum_is_raw_and_the_gains_explain_it(string name)
    {
        using var bench = Open(name);
        var h = bench.Sound(Lab.Cancel);
        var cells = Cells(1000);
        var reception = bench.Transmit(cells, Lab.Cancel);
        var explainedDb = ErrorDb(reception.Sum, h, cells, reception.GetGains());
        Assert.InRange(explainedDb, -40, -20);
        Assert.InRange(ErrorDb(reception.Sum, h, cells, null), explainedDb + 6, 0);
    }

    [Fact]
    public void Without_timestamps_the_nodes_send_alone_and_the_log_says_so()
    {
        using var bench = Open("desk");
        var h = bench.Sound(Lab.Cancel);
        var cells = Cells(100);
        var reception = bench.Transmit(cells, Lab.Cancel);
        Assert.InRange(ErrorDb(reception.Sum, h, cells, null), -40, -15);
        Assert.All(reception.GetGains().Cast<Complex>(), gain => Assert.Equal(Complex.One, gain));
        Assert.Contains("each node sends alone", Log(bench));
    }

    [Fact]
    public void An_interferer_never_reaches_the_sum()
    {
        using var bench = Open("lab", "simulation.interferer_chance=0.5");
        var h = bench.Sound(Lab.Cancel);
        var cells = Cells(60);
        Assert.All(Enumerable.Range(0, 25), _ =>
            Assert.InRange(ErrorDb(bench.Transmit(cells, Lab.Cancel).Sum, h, cells, null), -40, -18)
        );
        Assert.Contains("Transmitting, try", Log(bench));
    }

    [Fact]
    public void The_told_phases_hold_when_the_bench_sounds_again_by_itself()
    {
        // Small steps carry the phase and delay along, while a calibration has them found anew.
        using var bench = Open("lab", "simulation.delay_spread_s=150e-9", "simulation.direct_loss_db=10");
        var h = bench.Sound(Lab.Cancel);
        for (var count = 1; count <= Stripes.Length; count++)
        {
            bench.SetPattern([.. Stripes[..count], .. new byte[Stripes.Length - count]], Lab.Cancel);
            h = bench.Sound(Lab.Cancel);
        }

        bench.Calibrate(Lab.Cancel);
        var cells = Cells(50);
        Assert.InRange(ErrorDb(bench.Transmit(cells, Lab.Cancel).Sum, h, cells, null), -40, -18);
    }

    [Fact]
    public void A_new_pattern_is_sounded_before_cells_are_sent()
    {
        using var bench = Open("lab");
        var before = bench.Sound(Lab.Cancel);
        bench.SetPattern(Stripes, Lab.Cancel);
        var cells = Cells(50);
        var received = bench.Transmit(cells, Lab.Cancel).Sum;
        Assert.InRange(ErrorDb(received, bench.Sound(Lab.Cancel), cells, null), -40, -18);
        Assert.InRange(ErrorDb(received, before, cells, null), -10, 20);
    }

    [Fact]
    public void A_missing_node_is_a_fault_unless_it_has_nothing_to_send()
    {
        using var bench = Open("lab", "simulation.silent_node=1", "aggregation.attempts=1");
        var cells = Cells(20);
        Assert.Contains("node 1", Assert.Throws<DeviceFaultException>(() => bench.Transmit(cells, Lab.Cancel)).Message);

        RowMajor.Entries(cells).Slice(20 * Width, 20 * Width).Clear();
        var gains = bench.Transmit(cells, Lab.Cancel).GetGains();
        Assert.Equal(Complex.Zero, gains[1, 0, 0]);
        Assert.Equal(1, gains[2, 0, 0].Magnitude, 0.1);

        var noise = bench.Transmit(new Complex[Nodes, 100, Width], Lab.Cancel).Sum;
        Assert.Equal(0, Units.ToDb(noise.Cast<Complex>().Average(cell => cell.Power()) / bench.NoisePower), 1.0);
    }

    [Fact]
    public void A_node_that_the_pattern_holds_in_a_null_is_no_fault()
    {
        // Node 0 is heard only through two elements, which cancel while their states are the same.
        var cascade = new Complex[2, 1, 2] { { { 1, -1 } }, { { 0.1, 0.1 } } };
        var room = new ChannelFile(new(new Complex[,] { { 0 }, { 1 } }, cascade), new() { States = ElementStates.Ideal(1) })
        {
            NoisePower = 0.01,
            IrsRows = 1,
            IrsColumns = 2,
        };
        room.Save(_folder["null.json"]);
        var options = new SessionOptions { Overrides = [$"simulation.channels={_folder["null.json"]}"], RunFolder = _folder["run"] };
        using var bench = BenchSession.Open("lab", options, Lab.Cancel);
        double PowerUnder(params byte[] pattern)
        {
            bench.SetPattern(pattern, Lab.Cancel);
            return Units.Energy(RowMajor.Entries(bench.Sound(Lab.Cancel))[..Width]);
        }

        Assert.InRange(Units.ToDb(PowerUnder(0, 1) / PowerUnder(0, 0)), 35, 100);
        var cells = new Complex[2, 4, Width];
        RowMajor.Entries(cells).Fill(0.5);
        Assert.Equal(Complex.Zero, bench.Transmit(cells, Lab.Cancel).GetGains()[0, 0, 0]);
        Assert.Contains("Node 0 is left out", Log(bench));
        Assert.InRange(Units.ToDb(PowerUnder(1, 0) / PowerUnder(1, 1)), 35, 100);
    }

    [Fact]
    public void A_pattern_of_one_s_own_needs_no_calibration_and_may_split_its_groups()
    {
        var gradients = Lab.Gradients(Nodes, 5000);
        using (var bench = Open("lab", "calibration.group_columns=2"))
        {
            var result = bench.Aggregate(gradients, [1, 2, 5], null, Stripes, Lab.Cancel);
            Assert.InRange(Lab.NmseDb(result.Mean, Lab.Mean(gradients, [0.125, 0.25, 0.625])), -40, -10);
            Assert.Equal(Stripes, bench.GetPattern(Lab.Cancel));
        }

        Assert.False(File.Exists(_folder["run/calibration.json"]));
        Assert.True(File.Exists(_folder["run/summary.json"]));
    }

    [Fact]
    public void A_planner_of_one_s_own_reads_the_calibration_and_sets_the_board()
    {
        var options = new SessionOptions
        {
            Overrides = ["nodes.count=1", .. Lab.Small],
            RunFolder = _folder["run"],
            Planner = new AlignsNodeZero(),
        };
        using var bench = BenchSession.Open("lab", options, Lab.Cancel);
        bench.SetPattern(Stripes, Lab.Cancel);
        var before = Units.Energy(RowMajor.Entries(bench.Sound(Lab.Cancel)));
        bench.Aggregate(Lab.Gradients(1, 500), cancellation: Lab.Cancel);
        Assert.InRange(Units.ToDb(Units.Energy(RowMajor.Entries(bench.Sound(Lab.Cancel))) / before), 3, 40);
        Assert.Contains(nameof(AlignsNodeZero), File.ReadAllText(_folder["run/run.json"]));
    }

    private static Complex[,,] Cells(int symbolCount, double amplitude = 1)
    {
        var random = new SeededRandom(1, "test cells");
        var cells = new Complex[Nodes, symbolCount, Width];
        foreach (ref var cell in RowMajor.Entries(cells))
        {
            cell = amplitude * Units.Phasor(random.NextUniform(0, Math.Tau));
        }

        return cells;
    }

    private static double ErrorPower(Complex[,] received, Complex[,] h, Complex[,,] cells, Complex[,,]? gains) =>
        Enumerable.Range(0, received.Length).Average(cell =>
        {
            var (symbol, j) = Math.DivRem(cell, Width);
            var error = received[symbol, j];
            for (var node = 0; node < Nodes; node++)
            {
                error -= (gains?[node, symbol, j] ?? 1) * h[node, j] * cells[node, symbol, j];
            }

            return error.Power();
        });

    private static double ErrorDb(Complex[,] received, Complex[,] h, Complex[,,] cells, Complex[,,]? gains) =>
        Units.ToDb(ErrorPower(received, h, cells, gains) / received.Cast<Complex>().Average(cell => cell.Power()));

    private static string Log(BenchSession bench) => InputFile.ReadText(Path.Combine(bench.Folder, RunFolder.LogName), 1);

    private BenchSession Open(string name, params string[] settings) =>
        BenchSession.Open(
            name,
            new() { Overrides = ["nodes.count=3", .. Lab.Small, .. settings], RunFolder = _folder["run"] },
            Lab.Cancel
        );

    // Each element takes the state that adds most to the direct path, in the middle of the band.
    private sealed class AlignsNodeZero : ISurfacePlanner
    {
        public SurfaceSetting Plan(SurfaceProblem problem, CancellationToken cancellation)
        {
            const int Middle = Width / 2;
            var (direct, cascade, states) = (problem.GetDirect(), problem.GetCascade(), problem.GetStates()!);
            double Along(int element, byte state) => (cascade[0, Middle, element] * states[state, Middle] / direct[0, Middle]).Real;
            return SurfaceSetting.FromStates(
                Enumerable.Range(0, cascade.GetLength(2)).Select(element => Along(element, 1) > Along(element, 0) ? (byte)1 : (byte)0)
            );
        }
    }
}
