using IrsFl.Testbed.Aggregation;

namespace IrsFl.Testbed.Runs;

/// <summary>What the calls of a caller's round have taken of the radios. The time between calls is not counted.</summary>
internal readonly record struct AirCost(double AirTimeS, double ClockTimeS, int Bursts, int Soundings, int Retries)
{
    /// <summary>With one more call. One on the paper's channel, or under the ideal scheme, takes no time.</summary>
    public AirCost Plus(Delivery call) =>
        double.IsNaN(call.AirTimeS)
            ? this
            : new(
                AirTimeS + call.AirTimeS,
                ClockTimeS + call.ClockTimeS,
                Bursts + call.Bursts,
                Soundings + call.Soundings,
                Retries + call.Retries
            );

    /// <summary>The delivery with this as its cost, unless the radios were not used.</summary>
    public Delivery Of(Delivery delivery) =>
        AirTimeS == 0
            ? delivery
            : delivery with
            {
                AirTimeS = AirTimeS,
                ClockTimeS = ClockTimeS,
                Bursts = Bursts,
                Soundings = Soundings,
                Retries = Retries,
            };
}
