using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Tests.Link;

/// <summary>What a round takes on the radios' clock and on the air, and that it says so truly.</summary>
public sealed class RoundTimeTests(ITestOutputHelper output)
{
    private const double TicksPerS = 5e6;

    [Theory]
    [InlineData("lab", "together", 7840, 0.055)]
    [InlineData("lab", "turns", 7840, 0.065)]
    [InlineData("free", "together", 7840, 0.06)]
    [InlineData("free", "turns", 7840, 0.035)]
    [InlineData("desk", "turns", 7840, 0.4)]
    [InlineData("lab", "together", 1_000_000, 0.25)]
    [InlineData("lab", "turns", 1_000_000, 1.6)]
    [InlineData("free", "together", 1_000_000, 0.65)]
    [InlineData("free", "turns", 1_000_000, 1.6)]
    [InlineData("desk", "turns", 1_000_000, 3)]
    [Trait("Speed", "Slow")]
    public void A_round_takes_no_longer_than_stated(string bench, string access, int length, double mostS)
    {
        using var lab = new Lab([.. Lab.StrongLinks, $"base={bench}", $"aggregation.access={access}"]);
        lab.Rounds(2);
        var beforeTicks = lab.Simulator.ClockTicks;
        var rounds = Enumerable
            .Range(0, length > 10_000 ? 1 : 12)
            .Select(seed => lab.Send(Lab.Gradients(8, length, seed)))
            .ToArray();
        var takenS = (lab.Simulator.ClockTicks - beforeTicks) / TicksPerS / rounds.Length;
        output.WriteLine($"FIGURE {bench}, {access}, {length}: {takenS * 1e3:F0} ms at {Lab.MeanNmseDb(rounds):F1} dB");
        Assert.InRange(takenS, 0, mostS);
        Assert.Equal(takenS, rounds.Average(round => round.Delivery.ClockTimeS), 0.001);
        Assert.InRange(Lab.MeanNmseDb(rounds), -40, -20);
    }

    [Fact]
    public void In_a_room_that_moves_every_burst_counts_and_a_calibration_does_not()
    {
        using var lab = new Lab([.. Lab.Small, "nodes.count=3", "simulation.ageing_time_s=3", "simulation.direct_loss_db=10"]);
        var first = lab.Rounds(1)[0].Delivery;
        Assert.InRange(
            first.ClockTimeS,
            0.1,
            lab.Simulator.ClockTicks / TicksPerS - lab.Uplink.Surface.Room!.Calibration.Measurement!.Quality.DurationS
        );

        var captures = new Captures();
        lab.Uplink.Control.Link.Recorder = captures;
        lab.Uplink.Surface.Calibrated += _ => Assert.Fail("The room should need no second sweep.");
        var rounds = lab.Rounds(3);
        Assert.Contains("calibration", captures.Purposes);
        Assert.Equal(captures.SampleCount / TicksPerS, rounds.Sum(round => round.Delivery.AirTimeS), 1e-9);
    }

    [Theory]
    [InlineData(7840, nameof(Access.Turns))]
    [InlineData(150_000, nameof(Access.Together))]
    public void Fastest_takes_the_access_that_ends_sooner(int length, string expected)
    {
        (double ClockTimeS, Access? Access) Send(string access)
        {
            using var lab = new Lab([.. Lab.StrongLinks, "base=free", $"aggregation.access={access}"]);
            lab.Rounds(2);
            var delivery = lab.Send(Lab.Gradients(8, length)).Delivery;
            return (delivery.ClockTimeS, delivery.Access);
        }

        var fastest = Send("fastest");
        Assert.Equal(expected, fastest.Access.ToString());
        Assert.InRange(fastest.ClockTimeS, 0, Send(fastest.Access == Access.Turns ? "together" : "turns").ClockTimeS);
    }

    private sealed class Captures : IBurstRecorder
    {
        public HashSet<string> Purposes { get; } = [];

        public long SampleCount { get; private set; }

        public void Add(Capture capture, string purpose, string? patternHex)
        {
            Purposes.Add(purpose);
            SampleCount += capture.Samples.Length;
        }

        public void Reject(DeviceFault fault) { }

        public void Describe(object details) { }
    }
}
