using System.Text.Json.Nodes;
using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Aggregation.Schemes;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Link.Probing;
using IrsFl.Testbed.Link.Slips;
using IrsFl.Testbed.Runs;
using IrsFl.Testbed.Settings;
using IrsFl.Testbed.Simulation;

namespace IrsFl.Testbed.Tests.Link;

/// <summary>Continuous streams whose counts slip, against what the simulator did to them.</summary>
public sealed class SlipTests(ITestOutputHelper output)
{
    private static readonly string[] Plutos = ["base=plutos", .. Lab.StrongLinks];

    // Bursts of 20 ms meet many slips in their midst. The longest slips lie beyond the search, and only the clocks show them.
    [Theory]
    [InlineData(1, 60_000)]
    [InlineData(100, 60_000)]
    [InlineData(5000, 2000)]
    [InlineData(200_000, 2000)]
    public void Slips_of_every_radio_are_found_to_the_sample_and_none_reaches_the_mean(int longestSamples, int length)
    {
        string[] settings = ["simulation.slip_every_s=2", $"simulation.longest_slip_samples={longestSamples}"];
        var rounds = SlipTrial.Run(length > 2000 ? 60 : 120, length, settings);

        // Passes end at -20 dB. A tenth of a burst without one of its four nodes would leave -16 dB.
        Assert.InRange(rounds.Max(round => round.NmseDb), -40, -18);
        Assert.Empty(rounds.SelectMany(round => round.Warnings));

        var found = rounds.SelectMany(round => round.Slips).ToLookup(slip => slip.Transmitter ?? FrontEnd.ReceiverIndex);
        var watchedS = rounds.Sum(round => round.ClockTimeS);
        Assert.Equal(5, found.Count);
        Assert.All(found, slips => Assert.InRange(slips.Count(), (watchedS / 2) - 2, (watchedS / 2) + 2));

        // Two slips between two searches show as their sum, and a small one that a sounding has met as another's remainder.
        var bench = Bench.Load("plutos", settings).Settings;
        var exactCount = found.Sum(slips => slips.Count(slip => TrueSlips(bench, slips.Key).Contains(slip.Samples)));
        Assert.InRange(exactCount, 0.85 * found.Sum(slips => slips.Count()), int.MaxValue);
    }

    // A slip between a probe's reading of the clocks and its arrival leaves such a latency behind, and misleads every search.
    [Theory]
    [InlineData(-0.03)]
    [InlineData(0.03)]
    public void A_radio_that_no_search_finds_is_acquired_anew_and_the_streams_go_on(double latencyErrorS)
    {
        using var lab = new Lab([.. Plutos, "simulation.slip_every_s=2"]);
        var (link, gradients) = (lab.Uplink.Control.Link, Lab.Gradients(4, 2000));
        lab.Send(gradients);
        var trueSamples = link.Tracks[0].LatencySamples;
        link.Tracks[0] = link.Tracks[0] with { LatencySamples = trueSamples + link.TicksIn(latencyErrorS) };

        AggregationResult[] rounds = [.. Enumerable.Range(0, 60).Select(_ => lab.Send(gradients))];
        Assert.All(rounds, round => Assert.Equal(Access.Together, round.Delivery.Access));
        Assert.InRange(rounds.Max(round => round.NmseDb), -40, -18);
        Assert.Equal(trueSamples, link.Tracks[0].LatencySamples, link.TicksIn(0.002) * 1.0);
    }

    [Fact]
    public void A_slip_costs_about_three_lead_times_and_none_is_found_where_there_is_none()
    {
        var costsS = SlipTrial.CostsS(SlipTrial.Run(300, 2000));
        output.WriteLine($"FIGURE {costsS.Length} rounds with slips; each cost {costsS.Average():F3} s");
        Assert.InRange(costsS.Length, 10, 25);
        Assert.InRange(costsS.Average(), 0.05, 0.14);
        // In about one such round of 300, a slip meets a sounding, and the round also needs a second pass.
        Assert.InRange(costsS.Count(costS => costS >= 0.2), 0, 1);
        Assert.Empty(SlipTrial.Run(100, 2000, "simulation.slip_every_s=1e9").SelectMany(round => round.Slips));
    }

    [Fact]
    public void A_slip_that_is_small_enough_to_pass_a_sounding_is_not_taken_for_a_rate() =>
        Assert.All(Enumerable.Range(1, 6), seed =>
        {
            // With so few rounds a second, each begins with a sounding.
            using var lab = new Lab([.. Plutos, $"seed={seed}", "simulation.slip_every_s=2", "simulation.longest_slip_samples=2"]);
            var slips = new List<Slip>();
            lab.Uplink.Control.Link.Slips.Slipped += slips.Add;
            for (var round = 0; round < 12; round++)
            {
                lab.Simulator.ClockTicks += lab.Uplink.Control.Link.TicksIn(1);
                Assert.Equal(Access.Together, lab.Send(Lab.Gradients(4, 2000, round)).Delivery.Access);
            }

            // A wrong rate would show as one slip after another.
            Assert.InRange(slips.Count, 0, 12);
        });

    [Theory]
    [InlineData(15, 150)]
    [InlineData(4096, 0)]
    public void Like_jumps_in_a_row_are_a_rate_only_if_a_radio_could_have_it(int jumpSamples, double ratePerS)
    {
        const int TenthOfASecond = 250_000;
        var track = TransmitterTrack
            .Start(new Probe(0, 0, 0), 5.53e9, 2.5e6, sharesClock: false)
            .AfterJump(TenthOfASecond, jumpSamples, jumpSamples)
            .AfterJump(2 * TenthOfASecond, jumpSamples, jumpSamples);
        Assert.Equal((2 * jumpSamples) + (ratePerS / 10), track.At(3 * TenthOfASecond).DelaySamples, 1e-6);
    }

    // The last is a receiver whose rate is wrong, which looks like a slip of its own.
    [Theory]
    [InlineData("0,0,5,0")]
    [InlineData("0,-200,60,0")]
    [InlineData("40,40,40,40")]
    public void A_sample_rate_that_the_carrier_does_not_explain_is_learnt_and_not_blamed_on_the_computer(string offsetsPpm)
    {
        var rounds = SlipTrial.Run(20, 2000, "simulation.slip_every_s=1e9", $"simulation.clock_offsets_ppm={offsetsPpm}");
        Assert.InRange(rounds.Average(round => round.Passes), 1, 2.5);
        Assert.InRange(rounds.Max(round => round.NmseDb), -40, -18);
        Assert.Empty(rounds.SelectMany(round => round.Slips));
    }

    [Theory]
    [InlineData("nodes.transmitters=1", 4)]
    [InlineData("aggregation.access=turns", 4)]
    [InlineData("nodes.transmitters=2", 2)]
    public void A_slot_that_a_stray_burst_may_have_met_is_sent_again(string setting, double leastPasses)
    {
        var rounds = SlipTrial.Run(50, 20_000, setting, "simulation.slip_every_s=1", "aggregation.max_burst_symbols=64");
        Assert.InRange(rounds.Sum(round => round.Slips.Length), 5, 100);
        Assert.InRange(rounds.Max(round => round.NmseDb), -40, -18);
        Assert.InRange(rounds.Min(round => round.Passes), leastPasses, 4);
    }

    [Fact]
    [Trait("Speed", "Slow")]
    public void Slips_do_not_spoil_a_calibration_even_where_nodes_fade()
    {
        double ErrorDb(string slips)
        {
            using var lab = new Lab(["base=plutos", .. Lab.Small, "simulation.tx_power_dbm=-25", slips]);
            return lab.Calibrate().Measurement!.Quality.PredictionErrorDb;
        }

        Assert.Equal(ErrorDb("simulation.slip_every_s=1e9"), ErrorDb("simulation.slip_every_s=1.5"), 3.0);
    }

    [Fact]
    public void A_silent_node_is_not_taken_for_a_stream_that_cannot_be_held()
    {
        using var lab = new Lab([.. Plutos, "simulation.silent_node=2", "simulation.fault_round=2"]);
        lab.Rounds(1);
        lab.Simulator.BeginRound(2);
        Assert.Contains("node 2 is silent", Assert.Throws<DeviceFaultException>(() => lab.Rounds(1)).Message);
        Assert.True(lab.Uplink.Control.Link.Radios.MaySlip);
    }

    [Fact]
    public void Streams_that_cannot_be_held_fall_back_to_turns_in_mid_round_and_the_recording_still_replays()
    {
        using var folder = new TempFolder();
        var gradients = Lab.Gradients(4, 200_000);
        var scheme = new CountingScheme();
        var options = new SessionOptions
        {
            Overrides = [.. Lab.StrongLinks, "simulation.slip_every_s=0.4"],
            RunFolder = folder["run"],
            Record = true,
            Scheme = scheme,
        };
        var results = new List<Testbed.Aggregation.AggregationResult>();
        using (var session = BenchSession.Open("plutos", options, Lab.Cancel))
        {
            while (results.Count < 20 && results.LastOrDefault()?.Delivery.Access != Access.Turns)
            {
                results.Add(session.Aggregate(gradients, cancellation: Lab.Cancel));
            }

            results.Add(session.Aggregate(gradients, cancellation: Lab.Cancel));
        }

        Assert.Contains("cannot hold the radios' streams", Assert.Single(results[^2].Recoveries));
        Assert.Contains("could not be held", results[^1].Delivery.AccessReason);
        Assert.All(results, result => Assert.InRange(Lab.NmseDb(result.Mean, Lab.Mean(gradients)), -40, -18));
        Assert.Equal(results.Count, scheme.AskedCount);
        Assert.Equal(results.Count, Replay.Rounds(folder["run"]).Count(round => round.Matches));
        var recording = JsonNode.Parse(
            File.ReadAllText(Directory.GetFiles(folder["run/recording"], "*-meta").Order().ToArray()[^2])
        )!;
        Assert.Contains(recording["annotations"]!.AsArray(), burst =>
            ((string?)burst!["irsfl:purpose"], (string?)burst["irsfl:fault"]) == ("data", "Underflow")
        );
        Assert.Contains("cannot hold", File.ReadAllText(folder["run/summary.json"]));
    }

    // Those of the 200 s in which any radio's count begins and the tests end.
    private static HashSet<long> TrueSlips(BenchSettings bench, int radio)
    {
        var stretches = new SampleCount(bench, radio).Stretches(0, (int)(200 * bench.Radio.SampleRateHz)).ToArray();
        long Behind((Range Part, long CrystalTicks) stretch) => stretch.CrystalTicks - stretch.Part.Start.Value;
        return [.. stretches.Zip(stretches.Skip(1), (before, after) => Behind(after) - Behind(before))];
    }

    private sealed class CountingScheme : IScheme
    {
        public int AskedCount { get; private set; }

        public IReadOnlyList<double> ChooseShares(RoundInfo round)
        {
            AskedCount++;
            return round.FairShares;
        }
    }
}
