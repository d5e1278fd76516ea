namespace IrsFl.Testbed.Aggregation.Schemes;

/// <summary>
/// A scheme that also decides what the nodes send, and how strongly on each subcarrier. It is sent on all subcarriers and in one
/// pass, unless <c>aggregation.max_passes</c> asks for more. Its shares are the fair ones unless it chooses others.
/// </summary>
public interface IPrecodingScheme : IScheme
{
    /// <summary>Analog, unless the scheme is a vote.</summary>
    Modulation Modulation => Modulation.Analog;

    /// <summary>Is called after the shares are chosen: over radios, once for each burst's part of the gradient.</summary>
    /// <param name="link">The channels, the nodes' signal powers and the noise.</param>
    Precoding ChoosePrecoding(SubcarrierInfo link);

    IReadOnlyList<double> IScheme.ChooseShares(RoundInfo round) => round.FairShares;
}

/// <summary>
/// Node k sends its cells on subcarrier n times <c>Weights[k, n] / (m[n] h[k, n])</c>, and the server multiplies what it receives
/// there by m[n]. So the node arrives with that weight, and the noise is m[n]² times the receiver's.
/// </summary>
/// <param name="weights">K x N, each 0 or more. A node's share is the weight at which it adds no error.</param>
/// <param name="receiveFactors">
/// m for each subcarrier. If a node's mean power would be above 1, all are raised alike. Null asks for one m for all subcarriers,
/// the least that keeps the power limit.
/// </param>
public sealed class Precoding(double[,] weights, IReadOnlyList<double>? receiveFactors = null)
{
    internal double[,] Weights => weights;

    internal IReadOnlyList<double>? ReceiveFactors => receiveFactors;
}
