namespace IrsFl.Testbed;

/// <summary>What a node sends for each entry of its gradient.</summary>
public enum Modulation
{
    /// <summary>The entry itself. The server gets the weighted mean.</summary>
    Analog,

    /// <summary>Its sign, on I or Q of a 4-QAM symbol. The server takes the sign of the sum: a majority vote.</summary>
    OneBit,

    /// <summary>
    /// Its sign, as energy on one of two cells, at a random phase. The server takes the louder cell as the vote, so a node needs
    /// to know only its channel's mean gain.
    /// </summary>
    Fsk,
}
