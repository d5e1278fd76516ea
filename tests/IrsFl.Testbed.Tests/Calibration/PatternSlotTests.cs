using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Experiments;

namespace IrsFl.Testbed.Tests.Calibration;

public sealed class PatternSlotTests(ITestOutputHelper output)
{
    private static readonly string[] Small = [.. Lab.Small, "nodes.count=3"];

    [Theory]
    [InlineData("coherent")]
    [InlineData("blind")]
    public void Slots_take_little_more_than_the_switches_and_measure_as_well_as_single_bursts(string method)
    {
        string[] settings = [.. Small, $"calibration.method={method}"];
        using var queued = new Lab(settings);
        // Radios of a user's own send one burst at a time.
        using var singly = new Lab(new Tampering(), settings);
        var fast = queued.Calibrate().Measurement!.Quality;
        var slow = singly.Calibrate().Measurement!.Quality;
        output.WriteLine($"FIGURE {method}: {fast.DurationS:F2} s queued, {slow.DurationS:F2} s singly");
        Assert.InRange(fast.DurationS / fast.PatternCount, 0.022, 0.028);
        Assert.InRange(slow.DurationS / slow.PatternCount, 0.06, 0.075);
        Assert.InRange(fast.PredictionErrorDb, -60, slow.PredictionErrorDb + 2);
    }

    [Fact]
    public void A_switch_that_overruns_its_gap_costs_a_burst_and_spoils_none()
    {
        var bench = Bench.Load("lab", Small);
        using var devices = bench.Connect();
        var radios = devices.OpenRadios(Lab.Cancel);
        // From a little, which ends within the next burst, to several bursts late.
        var board = new UnreliableBoard(devices.OpenBoard(Lab.Cancel))
        {
            BeforeSet = call =>
                devices.Simulator!.ClockTicks += call % 11 == 0 ? (long)(5e6 * 0.002 * Math.Pow(2, (call / 11) - 1)) : 0,
        };
        using var aggregator = bench.CreateAggregator(radios, board, null, Lab.Cancel);
        var radio = aggregator.Radio!;
        Assert.InRange(radio.Surface.Calibrate(Lab.Cancel).Measurement!.Quality.PredictionErrorDb, -45, -26);
        Assert.Equal(0, radio.Control.Recovery.RetryCount);
    }

    [Fact]
    public void Bursts_that_an_interferer_hit_are_sounded_again()
    {
        using var lab = new Lab([.. Small, "simulation.interferer_chance=0.2"]);
        var model = lab.Calibrate().Channels;
        Assert.InRange(lab.Uplink.Control.Recovery.RetryCount, 5, 60);
        Assert.InRange(lab.ModelErrorDb(model), -45, -28);
    }

    [Fact]
    public void A_sweep_that_is_cancelled_or_loses_its_board_leaves_the_bench_usable()
    {
        var bench = Bench.Load("lab", Small);
        using var devices = bench.Connect();
        using var stop = new CancellationTokenSource();
        void Disturb(int call)
        {
            if (call == 12)
            {
                stop.Cancel();
            }

            if (call == 40)
            {
                throw new DeviceFaultException(DeviceFault.NoAnswer, "Silence.");
            }
        }

        var board = new UnreliableBoard(devices.OpenBoard(Lab.Cancel)) { BeforeSet = Disturb };
        using var aggregator = bench.CreateAggregator(devices.OpenRadios(Lab.Cancel), board, null, Lab.Cancel);
        var radio = aggregator.Radio!;
        ChannelFile Calibrate(CancellationToken cancellation) => radio.Surface.Calibrate(cancellation);
        Assert.ThrowsAny<OperationCanceledException>(() => Calibrate(stop.Token));
        Assert.InRange(Calibrate(Lab.Cancel).Measurement!.Quality.PredictionErrorDb, -45, -26);
        Assert.Equal(1, radio.Control.Recovery.RetryCount);
    }
}
