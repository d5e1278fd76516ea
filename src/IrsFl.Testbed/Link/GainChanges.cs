namespace IrsFl.Testbed.Link;

/// <summary>How far the radios' gains have been moved from those of the bench file.</summary>
/// <param name="TransmitDb">For each transmitter, 0 or less.</param>
/// <param name="ReceiveDb">0 or more.</param>
internal sealed record GainChanges(double[] TransmitDb, double ReceiveDb)
{
    // No radio's gain spans more.
    private const double MostDb = 200;

    public static GainChanges None(int transmitterCount) => new(new double[transmitterCount], 0);

    /// <summary>Whether these could have been chosen for so many transmitters.</summary>
    public bool Fits(int transmitterCount) =>
        TransmitDb.Length == transmitterCount && TransmitDb.All(db => db is <= 0 and >= -MostDb) && ReceiveDb is >= 0 and <= MostDb;

    /// <summary>How much stronger they make a transmitter's channel.</summary>
    public double ChannelDb(int transmitter) => TransmitDb[transmitter] + ReceiveDb;
}
